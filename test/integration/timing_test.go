package integration

import (
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
)

// An operator learns of each kind through a watch of its own, so it may see a delivery before it sees a change to the
// subscription that was made earlier. The helpers that write or await an object therefore wait until the spec's operators have caught up.

// A view is how far an operator has followed the objects in its cache.
type view struct {
	namespaces []string
	// stopped is closed when the operator has been told to stop.
	stopped <-chan struct{}

	// versions holds the resourceVersion of each object that is in the cache, by its nameOf.
	versions sync.Map
}

func nameOf(obj client.Object) string {
	return fmt.Sprintf("%T %s", obj, client.ObjectKeyFromObject(obj))
}

// views are those of the current spec's operators.
var views []*view

func (v *view) observe(obj client.Object, deleted bool) {
	if deleted {
		v.versions.Delete(nameOf(obj))
	} else {
		v.versions.Store(nameOf(obj), delivery.Version(obj))
	}
}

// has reports whether the operator knows all that it ever will of this version of an object, or of its deletion.
func (v *view) has(obj client.Object, deleted bool) bool {
	select {
	case <-v.stopped:
		return true
	default:
	}
	if obj.GetNamespace() != "" && len(v.namespaces) > 0 && !slices.Contains(v.namespaces, obj.GetNamespace()) {
		return true
	}
	version, cached := v.versions.Load(nameOf(obj))
	if _, isSecret := obj.(*corev1.Secret); deleted || isSecret && obj.GetLabels()[v1alpha1.SecretLabel] != "true" {
		return !cached
	}
	return cached && version.(int64) >= delivery.Version(obj)
}

// catchUp waits until every operator has acted on a version of an object, if it is of a kind that they cache.
func catchUp(obj client.Object, deleted bool) {
	GinkgoHelper()
	switch obj.(type) {
	case *Subscription, *v1alpha1.WebhookConfig, *v1alpha1.WebhookEventType, *corev1.Secret, *corev1.ResourceQuota:
		for _, v := range views {
			Eventually(v.has).WithArguments(obj, deleted).WithPolling(2*time.Millisecond).Should(BeTrue(), "an operator has not seen "+nameOf(obj))
		}
	}
}

var jitter = flag.Duration("jitter", 0, "Delay what operators and the API server tell each other by up to this `duration`, to find specs that pass by luck.")

func hesitate() {
	if *jitter > 0 && rand.N(3) == 0 {
		time.Sleep(rand.N(*jitter))
	}
}

func jittering(req *http.Request, next http.RoundTripper) (*http.Response, error) {
	hesitate()
	resp, err := next.RoundTrip(req)
	if hesitate(); err == nil && *jitter > 0 && req.URL.Query().Get("watch") == "true" {
		resp.Body = lagging(resp.Body, rand.N(*jitter))
	}
	return resp, err
}

// lagging passes a stream on at full speed, but late.
func lagging(body io.ReadCloser, lag time.Duration) io.ReadCloser {
	type chunk struct {
		data []byte
		err  error
		due  time.Time
	}
	chunks := make(chan chunk, 4096)
	reader, writer := io.Pipe()
	go func() {
		defer close(chunks)
		for buffer, err := make([]byte, 32<<10), error(nil); err == nil; {
			var n int
			n, err = body.Read(buffer)
			chunks <- chunk{slices.Clone(buffer[:n]), err, time.Now().Add(lag)}
		}
	}()
	go func() {
		for c := range chunks {
			time.Sleep(time.Until(c.due))
			if _, err := writer.Write(c.data); err != nil || c.err != nil {
				_ = body.Close()
				writer.CloseWithError(c.err)
			}
		}
	}()
	return reader
}
