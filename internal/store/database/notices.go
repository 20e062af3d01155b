package database

import (
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/outhook/outhook/internal/customer/operational"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/store/database/queries"
	"github.com/outhook/outhook/pkg/webhook"
)

// A notice is an operational webhook about an endpoint. A transaction stores it with the change that it reports.
type notice struct {
	endpoint int32
	operational.Notice
}

func (tx *transaction) saveNotices(ctx context.Context, all []notice, now time.Time) error {
	if len(all) == 0 {
		return nil
	}
	return tx.InsertNotices(ctx, queries.InsertNoticesParams{
		Operational: event.OperationalTenant, Now: timestamp(now), Ids: column(all, func(n notice) int32 { return n.endpoint }),
		Types: column(all, func(n notice) string { return n.Type }), Details: column(all, notice.Details),
	})
}

func noticesOf(endpoint int32, all ...operational.Notice) []notice {
	return column(all, func(n operational.Notice) notice { return notice{endpoint, n} })
}

// PublishNotices hands the oldest of each namespace to publish, and deletes those that this has taken. It returns how many.
func (s *Store) PublishNotices(ctx context.Context, publish func(ctx context.Context, namespace string, e webhook.Event) error) (int, error) {
	served := s.servedNamespaces(true)
	if len(served) == 0 {
		return 0, nil
	}
	rows, err := s.quick.NextNotices(ctx, queries.NextNoticesParams{NamespaceIds: served, Operational: event.OperationalTenant, Size: 100})
	// Those that are published at once share a commit.
	var publishing errgroup.Group
	publishing.SetLimit(32)
	published := make([]int64, len(rows))
	for i, row := range rows {
		publishing.Go(func() error {
			err := publish(ctx, row.Namespace, operational.Event(row.MessageID, row.Type, row.Data, row.CreatedAt.Time))
			if err == nil {
				published[i] = row.ID
			}
			return err
		})
	}
	err = errors.Join(err, publishing.Wait())
	published = slices.DeleteFunc(published, func(id int64) bool { return id == 0 })
	if len(published) == 0 {
		return 0, err
	}
	return len(published), errors.Join(err, s.quick.DeleteNotices(ctx, published))
}
