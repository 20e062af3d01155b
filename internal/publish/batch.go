package publish

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/pkg/webhook"
)

const (
	// batchWorkers is how many events of one batch are published at once.
	batchWorkers = 16
	// batchTime is how long a batch's events may be started. The publisher is waiting for the answer.
	batchTime = 15 * time.Second
)

var errNotTried = errors.New("it was not tried, because the batch ran out of time")

// An Outcome is what Publish returned for one event of a batch.
type Outcome struct {
	webhook.Receipt
	Err error
}

// CheckBatch completes the events, and returns an error that names the first which could not be published.
func (p *Publisher) CheckBatch(ctx context.Context, namespace string, items []event.Item) error {
	type content struct {
		index  int
		digest uint64
	}
	var identified []webhook.Event
	for i, item := range items {
		var err error
		if items[i].Event, err = p.check(namespace, item.Event); err != nil {
			return item.Wrap(i, err)
		}
		if item.ID != "" {
			identified = append(identified, items[i].Event)
		}
	}
	// If a store is away, each event that needs it is refused later.
	contradicted, _ := p.contradicted(ctx, namespace, identified...)
	seen := map[string]content{}
	for i, item := range items {
		if item.ID == "" {
			continue
		}
		id, digest := event.Key(item.Event), event.Digest(item.Type, item.Data)
		switch earlier, found := seen[id]; {
		case !found:
			seen[id] = content{i, digest}
		case earlier.digest != digest || !item.Time.IsZero() && !item.Time.Equal(items[earlier.index].Time):
			return item.Wrap(i, fmt.Errorf("%w: event %d has it too", store.ErrConflict, earlier.index+1))
		}
		if contradicted[0] {
			return item.Wrap(i, errKnownID)
		}
		contradicted = contradicted[1:]
	}
	return nil
}

// PublishBatch publishes events that have passed CheckBatch, several at a time. Those that a FIFO subscription
// may get are published in order, and stop at the first in its line that has to be tried again.
func (p *Publisher) PublishBatch(ctx context.Context, namespace string, items []event.Item) []Outcome {
	outcomes, deadline := make([]Outcome, len(items)), p.Clock.Now().Add(batchTime)
	// refusal, if there is one, stands in for the try.
	publish := func(i int, refusal error) {
		e := items[i].Event
		if refusal == nil && p.Clock.Now().After(deadline) {
			refusal = errNotTried
		}
		outcomes[i] = (Outcome{webhook.Receipt{ID: e.ID}, refusal})
		if refusal == nil {
			outcomes[i].Receipt, outcomes[i].Err = p.publish(ctx, namespace, e, Options{})
		}
	}

	ordered, unordered, repeats := p.sortBatch(namespace, items)
	var running errgroup.Group
	running.SetLimit(batchWorkers)
	running.Go(func() error {
		// stopped holds why a line cannot go on.
		stopped := map[string]error{}
		for _, i := range ordered {
			lines := p.linesOf(namespace, items[i].Event)
			var refusal error
			for _, line := range lines {
				refusal = cmp.Or(refusal, stopped[line])
			}
			publish(i, refusal)
			if outcomes[i].Err == nil || IsFinal(outcomes[i].Err) {
				continue
			}
			refusal = cmp.Or(refusal, fmt.Errorf("it was not tried, to keep its place behind event %d: %w", i+1, outcomes[i].Err))
			for _, line := range lines {
				stopped[line] = refusal
			}
		}
		return nil
	})
	for _, i := range unordered {
		running.Go(func() error {
			publish(i, nil)
			return nil
		})
	}
	_ = running.Wait() // None returns an error.

	for i, first := range repeats {
		outcomes[i] = repeatOf(outcomes[first])
	}
	return outcomes
}

// sortBatch gives each event an id, and returns the indexes of those whose order matters and of the others.
// repeats maps an event that the batch has already to its first place.
func (p *Publisher) sortBatch(namespace string, items []event.Item) (ordered, unordered []int, repeats map[int]int) {
	places, repeats := map[string]int{}, map[int]int{}
	for i := range items {
		e := &items[i].Event
		if e.ID == "" {
			e.ID = webhook.NewID()
		}
		id := event.Key(*e)
		switch first, repeated := places[id]; {
		case repeated:
			repeats[i] = first
			continue
		case p.IsOrdered(namespace, *e):
			ordered = append(ordered, i)
		default:
			unordered = append(unordered, i)
		}
		places[id] = i
	}
	return ordered, unordered, repeats
}

// IsOrdered reports whether a FIFO subscription may get an event.
func (p *Publisher) IsOrdered(namespace string, e webhook.Event) bool {
	return len(p.linesOf(namespace, e)) > 0
}

// linesOf names the FIFO subscriptions that may get an event.
func (p *Publisher) linesOf(namespace string, e webhook.Event) (names []string) {
	for _, s := range p.Index.Match(namespace, e) {
		if s.Spec.Ordering == v1alpha1.OrderingFIFO {
			names = append(names, s.Name)
		}
	}
	return names
}

func repeatOf(first Outcome) Outcome {
	first.Deliveries = slices.Clone(first.Deliveries)
	for i, d := range first.Deliveries {
		if d.Outcome != webhook.Skipped {
			first.Deliveries[i].Outcome = webhook.Duplicate
		}
	}
	return first
}
