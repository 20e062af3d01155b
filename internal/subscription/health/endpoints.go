package health

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/store"
)

const (
	// Endpoints' tallies are written every endpointInterval, so many in a transaction.
	endpointInterval, endpointBatch = time.Second, 500
	// successLag is how far behind the lastSuccessAt of a healthy endpoint may be. Otherwise each message would cost a write.
	successLag = 5 * time.Minute
)

func isLimited(sub *v1alpha1.WebhookSubscription) bool {
	return meta.IsStatusConditionTrue(sub.Status.Conditions, v1alpha1.ConditionLimited)
}

// endpointAttempted is Attempted for a customer's endpoint. first says that it was a delivery's first attempt.
func (r *Reporter) endpointAttempted(ctx context.Context, of *v1alpha1.WebhookSubscription, t tally, first bool) {
	key, succeeded := client.ObjectKeyFromObject(of), t.lastResult.Succeeded()
	r.mu.Lock()
	_, queued := r.ofEndpoints[key]
	r.mu.Unlock()
	if succeeded && first && !queued && !t.tested && isRoutine(of) && !isLimited(of) && after(of.Status.LastSuccessAt, t.lastSuccess.Add(-successLag)) {
		return
	}
	t = r.addForEndpoint(key, t)
	if !succeeded && r.stopsOthers(of.DeepCopy(), t) {
		r.writeEndpoints(ctx, []types.NamespacedName{key})
	}
}

func (r *Reporter) addForEndpoint(key types.NamespacedName, later tally) tally {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.ofEndpoints[key] = r.ofEndpoints[key].merge(later)
	return r.ofEndpoints[key]
}

func (r *Reporter) flushEndpoints(ctx context.Context) {
	r.mu.Lock()
	keys := slices.Collect(maps.Keys(r.ofEndpoints))
	r.mu.Unlock()
	for batch := range slices.Chunk(keys, endpointBatch) {
		r.writeEndpoints(ctx, batch)
	}
}

// writeEndpoints stores some tallies, or keeps them for later.
func (r *Reporter) writeEndpoints(ctx context.Context, keys []types.NamespacedName) {
	r.writingEndpoints.Lock()
	defer r.writingEndpoints.Unlock()
	tallies := make(map[types.NamespacedName]tally, len(keys))
	r.mu.Lock()
	for _, key := range keys {
		tallies[key] = r.ofEndpoints[key]
		delete(r.ofEndpoints, key)
	}
	r.mu.Unlock()

	err := r.EditEndpoints(ctx, keys, func(sub *v1alpha1.WebhookSubscription) {
		tallies[client.ObjectKeyFromObject(sub)].applyAndAnnounce(sub, r.Clock.Now())
		r.warn(ctx, sub)
	})
	if err == nil {
		return
	}
	if !errors.Is(err, store.ErrAway) && ctx.Err() == nil {
		log.FromContext(ctx).Error(err, "Could not write the health of endpoints, trying again")
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for key, t := range tallies {
		r.ofEndpoints[key] = t.merge(r.ofEndpoints[key])
	}
}
