package api

import (
	"cmp"
	"encoding/json"
	"errors"
	"net/http"
	"strconv"
	"strings"
	"time"

	"k8s.io/utils/ptr"

	"github.com/outhook/outhook/internal/portal/task"
	"github.com/outhook/outhook/internal/portal/view"
	"github.com/outhook/outhook/internal/store/database"
)

// A Task is work that goes on in the background.
type Task struct {
	ID        string          `json:"id"`
	Task      task.Kind       `json:"task" enum:"endpoint.recover,endpoint.replay,endpoint.bulk-replay,application.purge_content,application.stats"`
	Status    string          `json:"status" enum:"running,finished,failed" doc:"One that sends messages has finished when each is queued."`
	UpdatedAt time.Time       `json:"updatedAt"`
	Data      json.RawMessage `json:"data" doc:"What it has done so far: messagesSent, messagesPurged or appStats. If it has failed, also error."`
}

func (c *call) showTask(t *database.Task) Task {
	c.payloadBytes += len(t.Data)
	return Task{t.ID, task.Kind(t.Kind), t.Status, t.UpdatedAt.Time.UTC(), t.Data}
}

// startTask makes one for the path's application, if there is one. A repeat of the request gets the same task, as it stands then.
func (c *call) startTask(kind task.Kind, w task.Work) (*answer[Task], error) {
	var application *int64
	owner := c.namespace.Name
	if c.own != nil {
		application, owner = &c.own.ID, c.own.UID
	}
	t, err := c.Tasks.Start(c.ctx, c.namespace.Name, application, "qtask_"+digest(c.requestID(), owner, strings.Join(w.Filter.Endpoints, " ")), kind, w)
	if errors.Is(err, database.ErrTooManyTasks) {
		return nil, refuse(http.StatusTooManyRequests, "%v", err)
	} else if err != nil {
		return nil, err
	}
	return reply(c, c.showTask(t)), nil
}

// task returns the one that the path names.
func (c *call) task() (*database.Task, error) {
	id := c.req.PathValue("task_id")
	t, err := c.Database.Task(c.ctx, c.namespace.Name, id)
	if t == nil || c.claims != nil && ptr.Deref(t.ApplicationID, 0) != c.own.ID {
		return nil, cmp.Or[error](err, notFound("background task", id))
	}
	return t, nil
}

func (c *call) getTask(t *database.Task, _ *none) (*answer[Task], error) {
	return reply(c, c.showTask(t)), nil
}

func (c *call) stopTask(t *database.Task, _ *none) (*none, error) {
	if kind := task.Kind(t.Kind); kind == task.Purge || kind == task.Usage {
		return nil, refuse(http.StatusConflict, "only a task that sends messages can be stopped")
	}
	return nil, c.Tasks.Stop(c.ctx, c.namespace.Name, t)
}

func (c *call) listTasks(in *struct {
	Paging
	Order  string `query:"order" enum:"ascending,descending" default:"descending"`
	Status string `query:"status" enum:"running,finished,failed"`
	Task   string `query:"task" pattern:"^[a-z._-]{1,64}$"`
},
) (*answer[page[Task]], error) {
	return list(c, in.Paging, func(w window) ([]database.TaskName, error) {
		after, err := w.rowID()
		if err != nil {
			return nil, err
		}
		return c.Database.ListTasks(c.ctx, c.namespace.Name, database.TaskQuery{Status: in.Status, Kind: in.Task, After: after, Descending: w.isDescending(in.Order), Limit: w.limit})
	}, func(name database.TaskName) string { return strconv.FormatInt(name.Serial, 10) }, func(name database.TaskName) (Task, error) {
		t, err := c.Database.Task(c.ctx, c.namespace.Name, name.ID)
		if t == nil {
			return Task{}, cmp.Or(err, errors.New("a task was deleted while it was being listed"))
		}
		return c.showTask(t), nil
	})
}

func (c *call) expungeAll(app *database.Application, _ *none) (*answer[Task], error) {
	last, err := c.Database.NextEventID(c.ctx)
	if err != nil {
		return nil, err
	}
	return c.startTask(task.Purge, task.Work{Filter: view.Filter{Tenant: app.Tenant, Until: c.Clock.Now()}, LastEvent: last})
}

type usageIn struct {
	Since  time.Time `json:"since"`
	Until  time.Time `json:"until"`
	AppIDs []string  `json:"appIds,omitempty" maxItems:"1000" doc:"Default: all."`
}

type usageOut struct {
	Task
	UnresolvedAppIDs []string `json:"unresolvedAppIds" nullable:"false"`
}

func (c *call) countUsage(in *with[usageIn]) (*answer[usageOut], error) {
	if in.Body.Until.Before(in.Body.Since) {
		return nil, errUntil
	} else if c.Clock.Now().Sub(in.Body.Since) > database.UsageLife {
		return nil, invalid("body.since", "usage is kept for %d days", database.UsageLife/(24*time.Hour))
	}
	w, unresolved := task.Work{Filter: view.Filter{Since: in.Body.Since, Until: in.Body.Until}}, []string{}
	for _, id := range in.Body.AppIDs {
		if app, err := c.findTenant(id); err != nil {
			return nil, err
		} else if app == nil {
			unresolved = append(unresolved, id)
		} else {
			w.Applications = append(w.Applications, app.ID)
		}
	}
	if len(unresolved) > 0 && w.Applications == nil {
		return nil, invalid("body.appIds", "there is no application with any of these ids")
	}
	started, err := c.startTask(task.Usage, w)
	if err != nil {
		return nil, err
	}
	return reply(c, usageOut{started.Body, unresolved}), nil
}
