package database

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/outhook/outhook/internal/store/database/queries"
	"github.com/outhook/outhook/internal/store/database/schema"
)

const (
	// TaskLease is how long one step of a task may take.
	TaskLease = 30 * time.Second
	// maxTasks is how many an application may have running.
	maxTasks = 25
	// taskLife is how long one is kept after its end.
	taskLife = 7 * 24 * time.Hour
)

// A Task is work in the background, for the portal.
type Task = queries.Task

// ErrTooManyTasks is returned for a task that has to wait for others to end.
var ErrTooManyTasks = fmt.Errorf("%d tasks are running already", maxTasks)

func interval(d time.Duration) pgtype.Interval {
	return pgtype.Interval{Microseconds: d.Microseconds(), Valid: true}
}

// CreateTask stores one, unless its id is known, and returns what is stored. The caller has the first step of a new one.
func (s *Store) CreateTask(ctx context.Context, namespace string, t Task) (_ *Task, isNew bool, _ error) {
	id, _, err := s.register(namespace, nil)
	if err != nil {
		return nil, false, err
	}
	var created []Task
	err = s.quick.transact(ctx, func(tx *transaction) (err error) {
		created, err = tx.InsertTask(ctx, queries.InsertTaskParams{
			ID: t.ID, NamespaceID: id, ApplicationID: t.ApplicationID, Kind: t.Kind, Work: t.Work, Data: t.Data, Lease: interval(TaskLease), Now: timestamp(s.Clock.Now()), Most: maxTasks,
		})
		return errors.Join(err, tx.MarkNamespaceServed(ctx, id))
	})
	if err != nil {
		return nil, false, err
	} else if len(created) > 0 {
		return &created[0], true, nil
	}
	known, err := s.Task(ctx, namespace, t.ID)
	if known == nil && err == nil {
		err = ErrTooManyTasks
	}
	return known, false, err
}

// Task returns the one with an id, or nil.
func (s *Store) Task(ctx context.Context, namespace, id string) (*Task, error) {
	namespaceID, _, err := s.register(namespace, nil)
	if err != nil {
		return nil, err
	}
	found, err := s.quick.ReadTask(ctx, queries.ReadTaskParams{NamespaceID: namespaceID, ID: schema.Text(id)})
	if len(found) == 0 {
		return nil, err
	}
	return &found[0], err
}

// A TaskQuery selects a page of tasks. Status and Kind are empty for all.
type TaskQuery struct {
	Status, Kind string
	// After is the Serial of the last one on the page before, or zero.
	After      int64
	Descending bool
	Limit      int
}

// A TaskName is enough to find a Task, which may be large.
type TaskName = queries.ListTasksRow

// ListTasks returns a page of a namespace's.
func (s *Store) ListTasks(ctx context.Context, namespace string, q TaskQuery) ([]TaskName, error) {
	id, _, err := s.register(namespace, nil)
	if err != nil {
		return nil, err
	}
	params := queries.ListTasksParams{NamespaceID: id, After: q.After, Before: math.MaxInt64, Status: q.Status, Kind: q.Kind, Descending: q.Descending, Size: int32(q.Limit)}
	if q.Descending {
		params.After, params.Before = 0, cmp.Or(q.After, math.MaxInt64)
	}
	return s.slow.ListTasks(ctx, params)
}

// TakeTask gives the caller the next step of a task, for TaskLease. It returns nil if none is due.
func (s *Store) TakeTask(ctx context.Context) (_ *Task, namespace string, _ error) {
	taken, err := s.quick.TakeTask(ctx, queries.TakeTaskParams{NamespaceIds: s.servedNamespaces(true), Lease: interval(TaskLease)})
	if len(taken) == 0 {
		return nil, "", err
	}
	return &taken[0].Task, taken[0].Namespace, err
}

// SaveTask ends a step. The next one is due after a pause.
func (s *Store) SaveTask(ctx context.Context, t *Task, pause time.Duration) error {
	t.UpdatedAt = timestamp(s.Clock.Now())
	return s.quick.SaveTask(ctx, queries.SaveTaskParams{
		Serial: t.Serial, LeasedUntil: t.DueAt, Status: t.Status, Work: t.Work, Data: t.Data, Tries: t.Tries, Now: t.UpdatedAt, Pause: interval(pause),
	})
}

// StopTask makes one fail, if it is running. A step that has begun still does its work.
func (s *Store) StopTask(ctx context.Context, t *Task, why string) error {
	return s.quick.StopTask(ctx, queries.StopTaskParams{Serial: t.Serial, Why: why, Now: timestamp(s.Clock.Now())})
}
