// Package tenant knows which subscriptions belong to the same customer, so that they can be given one share of whatever is shared.
package tenant

import (
	"cmp"
	"slices"
	"strings"
	"sync"

	"k8s.io/apimachinery/pkg/types"

	"github.com/outhook/outhook/api/v1alpha1"
)

// A Key names a tenant. Its zero value is none.
type Key struct{ Namespace, ID string }

// A Directory lists the subscriptions of each tenant. A nil Directory is empty.
type Directory struct {
	mu      sync.RWMutex
	tenants map[types.NamespacedName]string
	members map[Key][]types.NamespacedName
}

// NewDirectory returns an empty Directory.
func NewDirectory() *Directory {
	return &Directory{tenants: map[types.NamespacedName]string{}, members: map[Key][]types.NamespacedName{}}
}

// Set notes a subscription's tenant, which is "" if it has none or is gone.
func (d *Directory) Set(sub types.NamespacedName, id string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	before, after := Key{sub.Namespace, d.tenants[sub]}, Key{sub.Namespace, id}
	if before == after {
		return
	}
	delete(d.tenants, sub)
	// Readers may still hold the slice.
	if d.members[before] = slices.DeleteFunc(slices.Clone(d.members[before]), func(m types.NamespacedName) bool { return m == sub }); len(d.members[before]) == 0 {
		delete(d.members, before)
	}
	if id != "" {
		d.tenants[sub], d.members[after] = id, append(d.members[after], sub)
	}
}

// Of returns the id of a subscription's tenant, or "".
func (d *Directory) Of(sub types.NamespacedName) string {
	if d == nil {
		return ""
	}
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.tenants[sub]
}

// Peers returns all subscriptions of a subscription's tenant, that one included. Without a tenant there are none.
func (d *Directory) Peers(sub types.NamespacedName) []types.NamespacedName {
	if d == nil {
		return nil
	}
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.members[Key{sub.Namespace, d.tenants[sub]}]
}

// Party returns the name under which a subscription takes turns in its namespace: its tenant's, or else its own.
func (d *Directory) Party(sub types.NamespacedName) string {
	if id := d.Of(sub); id != "" {
		// No subscription has a slash in its name.
		return "/" + id
	}
	return sub.Name
}

// ByAge orders WebhookTenants, oldest first. Of several with one id, the first is the one that counts.
func ByAge(a, b *v1alpha1.WebhookTenant) int {
	return cmp.Or(a.CreationTimestamp.Compare(b.CreationTimestamp.Time), strings.Compare(a.Name, b.Name))
}
