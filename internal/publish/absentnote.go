package publish

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/util/clock"
)

const (
	absentNote = "listeners.json"
	// maxNoteBytes is half of what a ConfigMap can hold.
	maxNoteBytes = 512 << 10
	savePause    = 250 * time.Millisecond
)

// A note has absent listeners by namespace.
type note map[string][]*v1alpha1.WebhookSubscription

// LoadAbsent recalls the absent listeners of some namespaces, or for none of all. It must come before any ReplaceSubscription.
func (p *Publisher) LoadAbsent(ctx context.Context, from config.Notebook, namespaces []string) error {
	var saved note
	err := from.Load(ctx, absentNote, &saved)
	for namespace, subs := range saved {
		if len(namespaces) > 0 && !slices.Contains(namespaces, namespace) {
			continue
		}
		for _, sub := range subs {
			p.addAbsent(sub)
		}
	}
	return err
}

// SaveAbsent keeps the note of them up to date, until ctx ends. It runs on the leader.
func (p *Publisher) SaveAbsent(ctx context.Context, to config.Notebook) error {
	for saved := 0; ctx.Err() == nil; clock.Sleep(ctx, savePause) {
		var subs []*v1alpha1.WebhookSubscription
		p.absent.mu.Lock()
		changes := p.absent.changes
		if changes != saved {
			subs = slices.Collect(maps.Values(p.absent.byName))
		}
		p.absent.mu.Unlock()
		if changes == saved {
			continue
		}
		err := to.Save(ctx, absentNote, noteOf(subs))
		if err == nil {
			saved = changes
		} else if ctx.Err() == nil {
			log.FromContext(ctx).Error(err, "Could not note the deleted subscriptions, trying again")
			clock.Sleep(ctx, 20*savePause)
		}
	}
	return nil
}

// noteOf takes the namespaces in turn while there is room, so that no team can push another's out.
func noteOf(subs []*v1alpha1.WebhookSubscription) note {
	slices.SortFunc(subs, func(a, b *v1alpha1.WebhookSubscription) int {
		return cmp.Or(b.DeletionTimestamp.Compare(a.DeletionTimestamp.Time), cmp.Compare(a.UID, b.UID))
	})
	turn, seen := map[*v1alpha1.WebhookSubscription]int{}, map[string]int{}
	for _, sub := range subs {
		turn[sub] = seen[sub.Namespace]
		seen[sub.Namespace]++
	}
	slices.SortStableFunc(subs, func(a, b *v1alpha1.WebhookSubscription) int { return turn[a] - turn[b] })

	n, size := note{}, 0
	for _, sub := range subs {
		text, _ := json.Marshal(sub) // It has only plain values.
		size += len(text)
		if size > maxNoteBytes {
			break
		}
		n[sub.Namespace] = append(n[sub.Namespace], sub)
	}
	return n
}
