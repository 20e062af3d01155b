package database

import (
	"cmp"
	"context"
	"errors"
	"math"
	"time"

	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/store/database/queries"
	"github.com/outhook/outhook/internal/store/database/schema"
)

// An Application is a customer of the portal's.
type Application = queries.Application

// PublicID returns the id that the portal's API shows for an application.
func PublicID(app *Application) string { return cmp.Or(app.ImportedID, app.Tenant) }

// The errors of a change to an application.
var (
	ErrDeleted   = errors.New("the application has just been deleted")
	ErrNameTaken = errors.New("another application has that uid, or has it as its id")
)

type applicationName struct {
	namespace int32
	name      string
}

// An applicationLookup asks for the application with a name.
type applicationLookup struct {
	applicationName
	found *Application
}

// Application returns the one whose tenant, alias or imported id a name is, or nil. Each message needs this, so the lookups that wait share a query.
func (s *Store) Application(namespace, name string) (*Application, error) {
	id, _, err := s.register(namespace, nil)
	if err != nil {
		return nil, err
	}
	lookup := &applicationLookup{applicationName: applicationName{id, name}}
	if err := s.applicationLookups.do(lookup, 0); err != nil {
		return nil, err
	}
	return lookup.found, nil
}

func (s *Store) findApplications(ctx context.Context, all []*applicationLookup) error {
	rows, err := s.quick.FindApplications(ctx, queries.FindApplicationsParams{
		NamespaceIds: column(all, func(l *applicationLookup) int32 { return l.namespace }), Names: column(all, func(l *applicationLookup) string { return l.name }),
	})
	found := make(map[applicationName]*Application, len(rows))
	for i, row := range rows {
		found[applicationName{row.Application.NamespaceID, row.Wanted}] = &rows[i].Application
	}
	for _, lookup := range all {
		lookup.found = found[lookup.applicationName]
	}
	return err
}

// CreateApplication stores one, unless one of its names or its request has one already. It returns what is stored.
func (s *Store) CreateApplication(ctx context.Context, namespace string, app Application, revocations []Revocation) (*Application, error) {
	id, _, err := s.register(namespace, nil)
	if err != nil {
		return nil, err
	}
	var stored Application
	err = s.quick.transact(ctx, func(tx *transaction) error {
		created := cmp.Or(app.CreatedAt.Time, s.Clock.Now())
		err := tx.InsertApplication(ctx, queries.InsertApplicationParams{
			NamespaceID: id, Tenant: app.Tenant, Alias: app.Alias, ImportedID: app.ImportedID, RateLimit: app.RateLimit, UID: app.UID, Declared: app.Declared, Name: schema.Text(app.Name), Metadata: orEmpty(app.Metadata), CreatedBy: app.CreatedBy,
			CreatedAt: timestamp(created), UpdatedAt: timestamp(cmp.Or(app.UpdatedAt.Time, created)), Salt: app.Salt, FreshSalt: customer.RandomID(), Deletion: applicationDeleted,
		})
		if err == nil {
			stored, err = tx.FindCreatedApplication(ctx, queries.FindCreatedApplicationParams{NamespaceID: id, Tenant: app.Tenant, Alias: app.Alias, ImportedID: app.ImportedID, CreatedBy: app.CreatedBy})
		}
		if err == nil && stored.UID == app.UID {
			err = tx.revoke(ctx, &stored, revocations, s.Clock.Now())
		}
		return errors.Join(err, tx.MarkNamespaceServed(ctx, id))
	})
	return &stored, err
}

func orEmpty(metadata map[string]string) map[string]string {
	if metadata == nil {
		return map[string]string{}
	}
	return metadata
}

// withApplication calls f with the latest version of one. Changes to one application take turns.
func (s *Store) withApplication(ctx context.Context, id int64, f func(*transaction, *Application) error) error {
	// The runner takes any error for one of the database.
	var own error
	err := s.quick.transact(ctx, func(tx *transaction) error {
		locked, err := tx.LockApplication(ctx, id)
		switch {
		case err != nil:
			return err
		case len(locked) == 0:
			own = ErrDeleted
		default:
			own = f(tx, &locked[0])
		}
		return own
	})
	return cmp.Or(own, err)
}

// ChangeApplication lets edit change its alias, its name, its metadata, its rate limit, its time of update, and whether it is declared.
func (s *Store) ChangeApplication(ctx context.Context, id int64, edit func(*Application)) (changed *Application, err error) {
	err = s.withApplication(ctx, id, func(tx *transaction, app *Application) error {
		before := *app
		edit(app)
		changed = app
		return tx.saveApplication(ctx, &before, app)
	})
	return changed, err
}

func (tx *transaction) saveApplication(ctx context.Context, before, app *Application) error {
	namesakes, err := tx.FindApplications(ctx, queries.FindApplicationsParams{NamespaceIds: []int32{app.NamespaceID}, Names: []string{app.Alias}})
	if err != nil {
		return err
	} else if app.Alias != before.Alias && len(namesakes) > 0 && namesakes[0].Application.ID != app.ID {
		return ErrNameTaken
	}
	err = tx.UpdateApplication(ctx, queries.UpdateApplicationParams{
		ID: app.ID, Alias: app.Alias, ImportedID: app.ImportedID, Name: schema.Text(app.Name), Metadata: orEmpty(app.Metadata),
		RateLimit: app.RateLimit, Declared: app.Declared, CreatedAt: app.CreatedAt, UpdatedAt: app.UpdatedAt,
	})
	if err != nil || app.Declared == before.Declared && app.RateLimit == before.RateLimit {
		return err
	}
	waiting, err := tx.WaitingEndpoints(ctx, queries.WaitingEndpointsParams{NamespaceIds: []int32{app.NamespaceID}, Tenant: app.Tenant})
	tx.wake = append(tx.wake, waiting...)
	return errors.Join(err, tx.LockEndpointsOfApplication(ctx, app.ID), tx.RaiseEndpointVersions(ctx, app.ID))
}

// ReplaceApplication puts another in a declared one's place, unless that has endpoints. With the same salt, it has the former one's messages. It returns what is stored.
func (s *Store) ReplaceApplication(ctx context.Context, former *Application, app Application) (*Application, error) {
	var stored Application
	err := s.withApplication(ctx, former.ID, func(tx *transaction, _ *Application) error {
		err := tx.ReplaceApplication(ctx, queries.ReplaceApplicationParams{
			ID: former.ID, FormerUID: former.UID, UID: app.UID, Declared: app.Declared, Name: schema.Text(app.Name), Metadata: orEmpty(app.Metadata),
			RateLimit: app.RateLimit, Salt: app.Salt, CreatedBy: app.CreatedBy, Now: timestamp(s.Clock.Now()),
		})
		if err == nil {
			stored, err = tx.FindCreatedApplication(ctx, queries.FindCreatedApplicationParams{NamespaceID: former.NamespaceID, Tenant: former.Tenant})
		}
		return err
	})
	return &stored, err
}

// DeleteApplication deletes one with its endpoints and their keys. The leader then erases its events.
func (s *Store) DeleteApplication(ctx context.Context, id int64) error {
	return s.withApplication(ctx, id, func(tx *transaction, app *Application) error {
		return errors.Join(tx.deleteEndpoints(ctx, app, 0, s.Clock.Now()), tx.DeleteApplication(ctx, queries.DeleteApplicationParams{ID: id, Now: timestamp(s.Clock.Now())}))
	})
}

// An ApplicationQuery selects a page of applications, in the order in which they were stored.
type ApplicationQuery struct {
	// After is the ID of the last one on the page before, or zero.
	After      int64
	Descending bool
	Limit      int
	// WithEndpoints leaves out those that have none, and WithEnabled those whose endpoints are all disabled.
	WithEndpoints, WithEnabled bool
	// Declaring has the tenants that have a WebhookSubscription, and DeclaringEnabled those that have one which is enabled.
	Declaring, DeclaringEnabled []string
}

// ListApplications returns a page of a namespace's.
func (s *Store) ListApplications(ctx context.Context, namespace string, q ApplicationQuery) ([]Application, error) {
	id, _, err := s.register(namespace, nil)
	if err != nil {
		return nil, err
	}
	params := queries.ListApplicationsParams{
		NamespaceID: id, Operational: event.OperationalTenant, AfterID: q.After, BeforeID: math.MaxInt64, Descending: q.Descending, Size: int32(q.Limit),
		WithEndpoints: q.WithEndpoints, WithEnabled: q.WithEnabled, Declaring: q.Declaring, DeclaringEnabled: q.DeclaringEnabled,
	}
	if q.Descending {
		params.AfterID, params.BeforeID = 0, cmp.Or(q.After, math.MaxInt64)
	}
	return s.slow.ListApplications(ctx, params)
}

// A Revocation ends the portal tokens that have a lower serial, from a time on. Zero stands for at once.
type Revocation struct {
	// Subject is the id of a token or of a session, or empty for all.
	Subject string
	Serial  int64
	From    time.Time
}

// MaxTokenLife is the longest that a portal token works, and so how long a revocation is kept.
const MaxTokenLife = 7 * 24 * time.Hour

// Revoke ends the tokens that an application has had so far, for each of some subjects.
func (s *Store) Revoke(ctx context.Context, id int64, from time.Time, subjects ...string) error {
	return s.withApplication(ctx, id, func(tx *transaction, app *Application) error {
		return tx.revoke(ctx, app, column(subjects, func(subject string) Revocation { return Revocation{subject, app.Serial + 1, from} }), s.Clock.Now())
	})
}

func (tx *transaction) revoke(ctx context.Context, app *Application, all []Revocation, now time.Time) error {
	if len(all) == 0 {
		return nil
	}
	// The hour is for replicas whose clocks differ.
	params := queries.InsertRevocationsParams{ApplicationID: app.ID, Now: timestamp(now), ExpiresAt: timestamp(now.Add(MaxTokenLife + time.Hour))}
	for _, r := range all {
		params.Subjects, params.Serials, params.StartsAts = append(params.Subjects, r.Subject), append(params.Serials, r.Serial), append(params.StartsAts, timestamp(r.From))
		app.Serial = max(app.Serial, r.Serial)
	}
	return tx.InsertRevocations(ctx, params)
}

// ApplicationOfToken returns the one with a uid, or nil. It reports whether a token with a serial and some subjects has been revoked.
func (s *Store) ApplicationOfToken(ctx context.Context, namespace, uid string, serial int64, subjects ...string) (_ *Application, revoked bool, _ error) {
	id, _, err := s.register(namespace, nil)
	if err != nil {
		return nil, false, err
	}
	rows, err := s.quick.FindApplicationOfToken(ctx, queries.FindApplicationOfTokenParams{
		NamespaceID: id, UID: uid, Serial: serial, Subjects: append(subjects, ""), Now: timestamp(s.Clock.Now()),
	})
	if err != nil || len(rows) == 0 {
		return nil, false, err
	}
	// A serial from the future shows that revocations were lost in a restore.
	return &rows[0].Application, rows[0].Revoked || serial > rows[0].Application.Serial, nil
}
