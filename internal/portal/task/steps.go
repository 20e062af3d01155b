package task

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/portal/view"
	"github.com/outhook/outhook/internal/records"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/internal/util/request"
)

// A Kind says what a task does, by Svix's name for it.
type Kind string

// The kinds.
const (
	// Recover and BulkReplay send the deliveries again that a filter selects.
	Recover    Kind = "endpoint.recover"
	BulkReplay Kind = "endpoint.bulk-replay"
	// ReplayMissing sends an endpoint the messages of which it has no record.
	ReplayMissing Kind = "endpoint.replay"
	// Purge erases an application's payloads.
	Purge Kind = "application.purge_content"
	// Usage counts applications' deliveries.
	Usage Kind = "application.stats"
)

const stopped, requestPrefix = "it has been stopped", "portal-"

// One step works on so many messages, or so many applications.
const messagesPerStep, applicationsPerStep = 200, 2000

// Work is what a task is to do, and how far it has got.
type Work struct {
	// Filter selects its messages. Usage takes only the times from it.
	Filter view.Filter `json:"filter"`
	// LastEvent is the Serial before which a Purge ends.
	LastEvent int64 `json:"lastEvent,omitempty"`
	// Applications has the IDs of those whose Usage is wanted, or is nil for all.
	Applications []int64 `json:"applications,omitempty"`

	// Replaying says that the operator has been given the replay.
	Replaying        bool   `json:"replaying,omitempty"`
	After            string `json:"after,omitempty"`
	AfterApplication int64  `json:"afterApplication,omitempty"`
}

// A Result is what a task has done so far. Each kind sets one field.
type Result struct {
	MessagesSent   *int64     `json:"messagesSent,omitempty"`
	MessagesPurged *int64     `json:"messagesPurged,omitempty"`
	AppStats       []AppStats `json:"appStats,omitzero"`
	// A replay that is running also says how many messages it has looked at.
	MessagesChecked int64 `json:"messagesChecked,omitempty"`
	MessagesToCheck int64 `json:"messagesToCheck,omitempty"`
	// Error says why it has failed.
	Error string `json:"error,omitempty"`
}

// AppStats is the usage of one application.
type AppStats struct {
	AppID               string  `json:"appId"`
	AppUID              *string `json:"appUid"`
	MessageDestinations int64   `json:"messageDestinations"`
}

func newResult(kind Kind) Result {
	switch kind {
	case Usage:
		return Result{AppStats: []AppStats{}}
	case Purge:
		return Result{MessagesPurged: new(int64)}
	default:
		return Result{MessagesSent: new(int64)}
	}
}

// A step is a part of a task's work. To take it twice does no harm.
type step struct {
	Work
	db        *database.Store
	namespace *view.Namespace
	task      *database.Task
	result    Result
	// pause is how long the next step has to wait.
	pause time.Duration
}

func (s *step) take(ctx context.Context) error {
	switch kind := Kind(s.task.Kind); kind {
	case Recover, BulkReplay:
		return s.resend(ctx)
	case ReplayMissing:
		return s.replay(ctx)
	case Purge:
		return s.purge(ctx)
	case Usage:
		return s.count(ctx)
	default:
		return fmt.Errorf("this portal does not know the kind %q", kind)
	}
}

func (s *step) fail(format string, args ...any) {
	s.task.Status, s.result.Error = Failed, fmt.Sprintf(format, args...)
}

// requestOf is the same for each of a task's steps. The operator acts on it once for each delivery.
func requestOf(t *database.Task) request.Request { return request.Request(requestPrefix + t.ID) }

func (s *step) page() view.Page {
	return view.Page{After: s.After, OldestFirst: true, Limit: messagesPerStep}
}

// pass moves the task past a page.
func (s *step) pass(page []view.Entry) {
	if len(page) < messagesPerStep {
		s.task.Status = Finished
	} else {
		s.After = page[len(page)-1].Position.String()
	}
}

func (s *step) resend(ctx context.Context) error {
	page, err := s.namespace.ListDeliveries(ctx, s.Filter, s.page())
	if err != nil {
		return err
	}
	err = s.namespace.Retry(ctx, page, requestOf(s.task))
	// Whoever has stopped the task during this step may not have seen the page, of which even a failure can have queued a part.
	latest, unread := s.db.Task(ctx, s.namespace.Name, s.task.ID)
	if latest != nil && latest.Status == Failed {
		unread = s.namespace.Withdraw(ctx, s.Filter, requestOf(s.task))
	}
	if err := cmp.Or(err, unread); err != nil {
		return err
	}
	*s.result.MessagesSent += int64(len(page))
	s.pass(page)
	return nil
}

// replay has the operator do the work, and follows that. An endpoint has one replay at a time.
func (s *step) replay(ctx context.Context) error {
	key := types.NamespacedName{Namespace: s.namespace.Name, Name: s.Filter.Endpoints[0]}
	endpoints, err := s.db.Endpoints(ctx, *s.task.ApplicationID)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(endpoints, func(e *customer.Endpoint) bool { return e.Name == key.Name })
	latest, err := s.db.LatestReplay(ctx, key, i < 0)
	isOwn := latest != nil && latest.Request == string(requestOf(s.task))
	s.pause = time.Second
	switch {
	case err != nil:
		return err
	case i < 0:
		s.fail("the endpoint has been deleted")
	case !isOwn && !s.Replaying && (latest == nil || latest.State == "Stopped" || s.isCollected(ctx, latest)):
		err = s.db.StartReplay(ctx, endpoints[i].WebhookSubscription, s.Filter.Since, s.Filter.Until, false, string(requestOf(s.task)))
		s.Replaying = err == nil
	case !isOwn && s.Replaying, isOwn && latest.State == "Finished":
		s.task.Status = Finished
	case isOwn && latest.State == "Stopped":
		s.fail(stopped)
	}
	s.result.MessagesChecked, s.result.MessagesToCheck = 0, 0
	if isOwn {
		*s.result.MessagesSent = latest.Queued
	}
	if isOwn && s.task.Status == Running {
		s.result.MessagesChecked, s.result.MessagesToCheck = latest.Checked, latest.Events
	}
	if errors.Is(err, database.ErrReplaying) {
		return nil
	}
	return err
}

// isCollected reports whether no running task has still to read the result of a replay.
func (s *step) isCollected(ctx context.Context, replay *database.Replay) bool {
	other, err := s.db.Task(ctx, s.namespace.Name, strings.TrimPrefix(replay.Request, requestPrefix))
	return err == nil && (other == nil || other.Status != Running)
}

func (s *step) purge(ctx context.Context) error {
	if s.After == "" {
		if err := s.namespace.DeleteObjects(ctx, s.Filter.Tenant, s.Filter.Until); err != nil {
			return err
		}
	}
	// The clocks of replicas differ, so the events' ids say which were there first.
	page, err := s.namespace.ListMessages(ctx, view.Filter{Tenant: s.Filter.Tenant, AnyEndpoint: true}, s.page())
	if err != nil {
		return err
	}
	due := slices.DeleteFunc(slices.Clone(page), func(m view.Entry) bool {
		return !records.Is(m.WebhookDelivery) || m.Position.Serial > s.LastEvent || delivery.From(m.WebhookDelivery).IsErased()
	})
	if err := s.namespace.Erase(ctx, due, requestOf(s.task)); err != nil {
		return err
	}
	*s.result.MessagesPurged += int64(len(due))
	s.pass(page)
	if len(page) > 0 && view.Created(page[0].WebhookDelivery).After(s.Filter.Until.Add(time.Minute)) {
		// The rest has come since.
		s.task.Status = Finished
	}
	return nil
}

func (s *step) count(ctx context.Context) error {
	page, err := s.db.CountUsage(ctx, s.namespace.Name, s.Applications, s.Filter.Since, s.Filter.Until, s.AfterApplication, applicationsPerStep)
	for _, usage := range page {
		app := usage.Application
		stats := AppStats{AppID: database.PublicID(&app), MessageDestinations: usage.Deliveries}
		if app.Alias != "" {
			stats.AppUID = &app.Alias
		}
		s.result.AppStats, s.AfterApplication = append(s.result.AppStats, stats), app.ID
	}
	if len(page) < applicationsPerStep {
		s.task.Status = Finished
	}
	return err
}
