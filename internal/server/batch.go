package server

import (
	"fmt"
	"net/http"
	"sync"

	"go.opentelemetry.io/otel/attribute"

	"github.com/outhook/outhook/pkg/webhook"
)

// acceptBatch publishes a batch, and answers. Unless every event is accepted the answer is a problem, so
// that a publisher which looks only at the status loses nothing.
func (a *API) acceptBatch(w http.ResponseWriter, req *http.Request, body *requestBody) (status int, err error) {
	defer body.release()
	ctx, span := a.startSpan(req)
	defer func() { endSpan(span, status) }()
	span.SetAttributes(attribute.Int("outhook.batch.events", len(body.items)))

	namespace := req.PathValue("namespace")
	if err := a.Publisher.CheckBatch(ctx, namespace, body.items); err != nil {
		return writeProblem(w, webhook.Problem{}, fmt.Errorf("nothing was published: %w", err)), err
	}

	results, refused, worst := make([]webhook.Result, len(body.items)), 0, 0
	for i, outcome := range a.Publisher.PublishBatch(ctx, namespace, body.items) {
		results[i] = webhook.Result{Receipt: outcome.Receipt, Status: http.StatusAccepted}
		if outcome.Deliveries == nil {
			results[i].Deliveries = []webhook.Delivery{}
		}
		if outcome.Err == nil {
			continue
		}
		refused++
		// The highest status is one that is worth another try, if any is.
		results[i].Status, results[i].Detail = statusOf(outcome.Err), detailOf(outcome.Err, 512)
		if results[i].Status > worst {
			worst, err = results[i].Status, body.items[i].Wrap(i, outcome.Err)
		}
	}
	if err != nil {
		return writeProblem(w, webhook.Problem{Events: results}, fmt.Errorf("%d of %d events were not accepted, such as %w", refused, len(results), err)), err
	}
	return writeJSON(w, http.StatusAccepted, "application/json", webhook.BatchReceipt{Events: results}), nil
}

// A replica holds at most this many large batches at once, and this many for one namespace.
const maxLargeBatches, maxLargeBatchesPerNamespace = 16, 4

// batchSlots bounds the memory of batches that are larger than a single event can be.
type batchSlots struct {
	mu          sync.Mutex
	total       int
	byNamespace map[string]int
}

func (s *batchSlots) acquire(namespace string) (release func(), err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	// The last slots are for namespaces that have none.
	if own := s.byNamespace[namespace]; own >= min(maxLargeBatchesPerNamespace, maxLargeBatches-s.total) {
		return nil, refuse(http.StatusTooManyRequests, "too many large batches are under way: send at most %d at a time", maxLargeBatchesPerNamespace)
	}
	if s.byNamespace == nil {
		s.byNamespace = map[string]int{}
	}
	s.total++
	s.byNamespace[namespace]++
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.total--
		s.byNamespace[namespace]--
		if s.byNamespace[namespace] == 0 {
			delete(s.byNamespace, namespace)
		}
	}, nil
}
