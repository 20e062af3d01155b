package inventory

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/store"
)

// QuotaResource is the name under which a ResourceQuota counts deliveries.
const QuotaResource = "count/webhookdeliveries.outhook.dev"

// +kubebuilder:rbac:groups="",resources=resourcequotas,verbs=list;watch

// ReplaceQuota takes out a ResourceQuota's old version and puts in its new one. Either may be nil.
// One that counts deliveries is then a limit like limits.deliveriesPerNamespace.
func (inv *Inventory) ReplaceQuota(before, after *corev1.ResourceQuota) {
	inv.mu.Lock()
	defer inv.mu.Unlock()
	if before != nil {
		delete(inv.quotas[before.Namespace], before.Name)
		if len(inv.quotas[before.Namespace]) == 0 {
			delete(inv.quotas, before.Namespace)
		}
	}
	// No scope matches a delivery.
	if after == nil || len(after.Spec.Scopes) > 0 || after.Spec.ScopeSelector != nil {
		return
	}
	if most, counts := after.Spec.Hard[QuotaResource]; counts {
		if inv.quotas[after.Namespace] == nil {
			inv.quotas[after.Namespace] = map[string]int64{}
		}
		inv.quotas[after.Namespace][after.Name] = most.Value()
	}
}

// NamespaceLimit returns the most that a namespace may store.
func (inv *Inventory) NamespaceLimit(namespace string, limits v1alpha1.Limits) Usage {
	inv.mu.Lock()
	defer inv.mu.Unlock()
	_, deliveries := inv.namespaceLimit(namespace, limits)
	return Usage{Deliveries: deliveries, Bytes: limits.BytesPerNamespace.Value()}
}

func (inv *Inventory) namespaceLimit(namespace string, limits v1alpha1.Limits) (name string, deliveries int64) {
	name, deliveries = "limits.deliveriesPerNamespace", int64(limits.DeliveriesPerNamespace)
	quotas := inv.quotas[namespace]
	for _, quota := range slices.Sorted(maps.Keys(quotas)) {
		if quotas[quota] < deliveries {
			name, deliveries = fmt.Sprintf("ResourceQuota %q", quota), quotas[quota]
		}
	}
	return name, deliveries
}

// FromQuota turns the API server's refusal for a ResourceQuota into a *store.FullError, and returns any other
// error as it is. A quota hears of deletions late, so it can refuse what the Inventory has room for.
func FromQuota(err error) error {
	if apierrors.IsForbidden(err) {
		if _, quota, exceeded := strings.Cut(err.Error(), "exceeded quota: "); exceeded {
			name, _, _ := strings.Cut(quota, ",")
			refusal := store.Fullf(v1alpha1.ReasonStorageFull, "there is no room for more deliveries (ResourceQuota %q is used up)", name)
			refusal.Temporary = true
			return refusal
		}
	}
	return err
}
