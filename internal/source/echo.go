package source

import (
	"strings"

	"k8s.io/apimachinery/pkg/api/equality"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"

	"github.com/outhook/outhook/internal/store/kubernetes/inventory"
)

// Some objects change because an event was published. A source that published those changes would never stop.

// ReportingController is the name under which the operator records Kubernetes Events.
const ReportingController = "outhook"

// isOwnEvent reports whether an object is an Event by the operator, or anybody's about a delivery.
func isOwnEvent(obj *unstructured.Unstructured) bool {
	reporter, about := "reportingComponent", "involvedObject"
	switch {
	case obj.GetKind() != "Event":
		return false
	case strings.HasPrefix(obj.GetAPIVersion(), "events.k8s.io/"):
		reporter, about = "reportingController", "regarding"
	}
	by, _, _ := unstructured.NestedString(obj.Object, reporter)
	kind, _, _ := unstructured.NestedString(obj.Object, about, "kind")
	return by == ReportingController || kind == "WebhookDelivery"
}

func isQuota(obj *unstructured.Unstructured) bool {
	return obj.GetKind() == "ResourceQuota" && obj.GetAPIVersion() == "v1"
}

// countsOnlyDeliveries reports whether an update is that of a ResourceQuota's count of deliveries, and no more.
// before may be nil.
func countsOnlyDeliveries(before, after *unstructured.Unstructured) bool {
	if before == nil || !isQuota(after) {
		return false
	}
	before, after = before.DeepCopy(), after.DeepCopy()
	for _, quota := range []*unstructured.Unstructured{before, after} {
		quota.SetResourceVersion("")
		unstructured.RemoveNestedField(quota.Object, "status", "used", inventory.QuotaResource)
	}
	return equality.Semantic.DeepEqual(before, after)
}
