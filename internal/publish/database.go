package publish

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"

	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/database"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/sender"
	"github.com/outhook/outhook/internal/store/inventory"
	"github.com/outhook/outhook/pkg/webhook"
)

func (pub publication) usesDatabase(sub *v1alpha1.WebhookSubscription) bool {
	return pub.config != nil && pub.config.UsesDatabase(sub)
}

// Contradicts reports whether an event's id is on record with another type or data, in a store to which it would go.
func (p *Publisher) Contradicts(namespace string, e webhook.Event) (bool, error) {
	e, _ = event.AddressByExtensions(e) // Publish reports the error.
	if p.Store.Contradicts(namespace, e) {
		return true, nil
	}
	if !p.mayGoToDatabase(namespace, e) {
		return false, nil
	}
	known, err := p.Database.Lookup(types.NamespacedName{Namespace: namespace}, event.Key(e))
	return known != nil && known.Digest != event.Digest(e.Type, e.Data), err
}

func (p *Publisher) mayGoToDatabase(namespace string, e webhook.Event) bool {
	return p.Database != nil && slices.ContainsFunc(p.Index.Match(namespace, e), func(s *Subscriber) bool { return p.DatabaseConfig.Load().UsesDatabase(s.WebhookSubscription) })
}

// recordedDigests returns what the database has for the ids of a batch. If it is away, each event that needs it is refused later.
func (p *Publisher) recordedDigests(ctx context.Context, namespace string, items []event.Item) map[string]uint64 {
	var ids []string
	needed := false
	for _, item := range items {
		if item.ID != "" && p.Database != nil {
			ids, needed = append(ids, event.Key(item.Event)), needed || p.mayGoToDatabase(namespace, item.Event)
		}
	}
	if !needed {
		return nil
	}
	digests, _ := p.Database.Digests(ctx, namespace, ids)
	return digests
}

// knownToDatabase looks an id up where no insert would find it out: for a subscription that sends before it records, or
// that has moved to Kubernetes. It reports whether that settles the event.
func (p *Publisher) knownToDatabase(sub *v1alpha1.WebhookSubscription, pub publication) (_ result, settled bool) {
	if p.Database == nil || pub.newID {
		return result{}, false
	}
	cfg, key := pub.config, client.ObjectKeyFromObject(sub)
	uses := cfg.UsesDatabase(sub)
	if uses && cfg.RecordsAll(sub) {
		return result{}, false
	}
	if _, hasRecords := p.Database.SummaryOf(key); !uses && !hasRecords {
		return result{}, false
	}
	known, err := p.Database.Lookup(key, event.Key(pub.Event))
	if err != nil {
		// One that has moved does not depend on the database. At worst its receiver gets a repeat.
		return failed(sub, err), uses
	}
	return judge(known, sub, pub)
}

// judge returns the result for an event whose id is on record, and reports false if it needs a delivery all the same.
func judge(known *database.Known, sub *v1alpha1.WebhookSubscription, pub publication) (_ result, settled bool) {
	if known == nil {
		return result{}, false
	}
	stored, _ := event.ParseTime(known.Event.Time)
	switch name := delivery.Name(sub.Name, event.Key(pub.Event)); {
	case known.Digest != event.Digest(pub.Type, pub.Data) || pub.ownTime && !stored.Equal(pub.Time):
		return failed(sub, fmt.Errorf("%w: see kubectl outhook history --id %.256q", ErrConflict, pub.ID)), true
	case known.HasDelivery:
		return result{Delivery: webhook.Delivery{Subscription: sub.Name, Name: name, Outcome: webhook.Duplicate}, filterFailed: known.Reason == v1alpha1.ReasonFilterFailed}, true
	case known.Erased:
		return failed(sub, fmt.Errorf("%w: the event with this id has been erased", ErrConflict)), true
	default:
		return result{}, false
	}
}

// createRecord is create for the database. It inserts first, and asks what is there only if that fails.
func (p *Publisher) createRecord(ctx context.Context, sub *v1alpha1.WebhookSubscription, pub publication, d *v1alpha1.WebhookDelivery, first *sender.Attempt) result {
	e := pub.record()
	if first != nil {
		first.ClaimOnCreate(d)
	}
	err := p.Database.Create(ctx, d, e, sub, pub.config)
	if first != nil && err == nil {
		first.Finish(p.Database, d)
		// This lets the attempt run first, so that the receiver does not wait for the publisher's answer to be written.
		runtime.Gosched()
	} else if first != nil {
		first.Finish(p.Database, nil)
	}

	// A known id needs no room. One turn is enough, unless the event is being pruned or published again just now.
	for turn := 0; err != nil && turn < 3; turn++ {
		_, isFull := errors.AsType[*inventory.FullError](err)
		if !errors.Is(err, database.ErrKnown) && (!isFull || pub.newID) {
			break
		}
		known, lookupErr := p.Database.Lookup(client.ObjectKeyFromObject(sub), event.Key(pub.Event))
		if r, settled := judge(known, sub, pub); settled {
			return r
		}
		if err = cmp.Or(lookupErr, err); lookupErr != nil || isFull {
			break
		}
		// Other subscriptions have the event, with the time at which it was first published.
		if known != nil {
			e = known.Like(e)
		}
		err = p.Database.Create(ctx, withoutClaim(d), e, sub, pub.config)
	}
	if err != nil {
		return failed(sub, err)
	}
	return result{Delivery: webhook.Delivery{Subscription: sub.Name, Name: d.Name, Outcome: webhook.Created}}
}

// withoutClaim returns a delivery as it was before ClaimOnCreate.
func withoutClaim(d *v1alpha1.WebhookDelivery) *v1alpha1.WebhookDelivery {
	d = d.DeepCopy()
	delete(d.Annotations, v1alpha1.ClaimAnnotation)
	return d
}
