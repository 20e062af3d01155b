// Package task does the work that outlasts a request to the portal. A task is a row, and goes on in steps that any replica may take.
package task

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"golang.org/x/time/rate"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/internal/portal/view"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/internal/util/clock"
)

// The statuses of a task.
const (
	Running  = "running"
	Finished = "finished"
	Failed   = "failed"
)

const (
	// stepTimeout leaves a step time to be saved within its lease.
	stepTimeout = database.TaskLease - 10*time.Second
	// maxTries is how often in a row a step may fail. The pause between two tries doubles, from a second to over half an hour.
	maxTries = 12
	// retentionInterval is how often WebhookDeliveries are checked for a retention that has ended.
	retentionInterval = 5 * time.Second
)

// A Runner takes tasks' steps.
type Runner struct {
	Database *database.Store
	Views    *view.Views
}

// Start stores a task, unless its id is known, and takes its first step. So a small one has ended when this returns. application is nil for one about all.
func (r *Runner) Start(ctx context.Context, namespace string, application *int64, id string, kind Kind, w Work) (*database.Task, error) {
	t := &database.Task{ID: id, ApplicationID: application, Kind: string(kind), Work: encode(w), Data: encode(newResult(kind))}
	t, isNew, err := r.Database.CreateTask(ctx, namespace, *t)
	if err != nil || !isNew {
		return t, err
	}
	stored := *t
	if r.advance(ctx, namespace, t) != nil {
		// The step is taken again once its lease has ended.
		return &stored, nil
	}
	return t, nil
}

// Stop ends a task that sends messages. What it has queued to be sent again is taken back, even if it has finished. What a replay has queued is still sent.
func (r *Runner) Stop(ctx context.Context, namespace string, t *database.Task) error {
	var w Work
	if err := errors.Join(json.Unmarshal(t.Work, &w), r.Database.StopTask(ctx, t, stopped)); err != nil {
		return err
	}
	if Kind(t.Kind) != ReplayMissing {
		n, err := r.Views.Namespace(ctx, namespace)
		if err != nil {
			return err
		}
		return n.Withdraw(ctx, w.Filter, requestOf(t))
	}
	endpoint := types.NamespacedName{Namespace: namespace, Name: w.Filter.Endpoints[0]}
	latest, err := r.Database.LatestReplay(ctx, endpoint, false)
	if latest != nil && latest.Request == string(requestOf(t)) {
		_, err = r.Database.LatestReplay(ctx, endpoint, true)
	}
	return err
}

// Run takes steps until ctx ends, and finishes the one that it has begun.
func (r *Runner) Run(ctx context.Context) error {
	logging := rate.Sometimes{Interval: time.Minute}
	for ctx.Err() == nil {
		t, namespace, err := r.Database.TakeTask(context.WithoutCancel(ctx))
		if t != nil {
			err = r.advance(context.WithoutCancel(ctx), namespace, t)
		} else {
			clock.Sleep(ctx, r.Database.PollInterval)
		}
		if err != nil && !errors.Is(err, store.ErrAway) {
			logging.Do(func() { log.FromContext(ctx).Error(err, "Could not work on tasks, trying again") })
		}
	}
	return nil
}

// advance takes a step, and stores how far that has got.
func (r *Runner) advance(ctx context.Context, namespace string, t *database.Task) error {
	limited, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	s := &step{db: r.Database, task: t}
	err := errors.Join(json.Unmarshal(t.Work, &s.Work), json.Unmarshal(t.Data, &s.result))
	if err == nil {
		s.namespace, err = r.Views.Namespace(limited, namespace)
	}
	if err == nil {
		err = s.take(limited)
	}
	if err == nil {
		t.Tries, t.Work, t.Data = 0, encode(s.Work), encode(s.result)
	} else {
		log.FromContext(ctx).Error(err, "Could not take a task's step", "namespace", namespace, "task", t.ID, "tries", t.Tries)
		t.Status, s.pause = Running, time.Second<<min(t.Tries, maxTries)
	}
	if t.Tries >= maxTries {
		s.fail("it could not be done in %d tries: start it again", maxTries)
		t.Data = encode(s.result)
	}
	return r.Database.SaveTask(context.WithoutCancel(ctx), t, s.pause)
}

// EndRetentions deletes the WebhookDeliveries of messages whose payloads are to be erased, until ctx ends.
func (r *Runner) EndRetentions(ctx context.Context) error {
	for clock.Sleep(ctx, retentionInterval) {
		for _, name := range r.Database.Served() {
			if err := r.Views.Open(name).DeleteExpired(ctx, r.Database.Clock.Now()); err != nil && ctx.Err() == nil {
				log.FromContext(ctx).Error(err, "Could not delete a WebhookDelivery whose retention has ended, trying again", "namespace", name)
			}
		}
	}
	return nil
}

func encode[T Work | Result](value T) []byte {
	encoded, _ := json.Marshal(value) // It has only plain values, and times that a request has brought.
	return encoded
}
