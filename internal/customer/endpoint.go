// Package customer has the endpoints that customers make in the portal, and the keys that encrypt them. In memory an endpoint is
// a WebhookSubscription of another kind, so the same code sends to both.
package customer

import (
	"cmp"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"regexp"
	"slices"
	"strings"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/uuid"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/internal/util/redact"
)

// An Endpoint is one of a customer's. Its spec has the whole URL and the values of the headers, and no Signing.
type Endpoint struct {
	*v1alpha1.WebhookSubscription
	// ID is that of its row, or zero if it has none.
	ID int32
	// Alias is what the portal's API calls its uid.
	Alias string
	// ImportedID is the id that it had in Svix, or empty.
	ImportedID string
	// ThrottleRate is its own, or zero. Its spec has the one in force, which may be its application's.
	ThrottleRate int32
	// Version is a number that older SDKs give it, or zero.
	Version int32
	// FormerURLs are those that it has had, oldest first.
	FormerURLs []FormerURL
	Metadata   map[string]string
	Keys       SigningKeys
	// CreatedBy and RotatedBy are the requests that made it and its key. A repeat of either changes nothing.
	CreatedBy, RotatedBy string
	UpdatedAt            time.Time
	// Unreadable says why its URL, its headers and its keys could not be decrypted, or is nil.
	Unreadable *condition.Problem
	// Declaration is the UID of the WebhookTenant that its application stands for, or empty.
	Declaration types.UID
}

// New returns an endpoint with nothing but its names.
func New(namespace, tenant, name string, uid types.UID) *Endpoint {
	sub := &v1alpha1.WebhookSubscription{TypeMeta: historyv1alpha1.EndpointType, ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: name, UID: uid}}
	sub.Spec.Tenant, sub.Spec.Format.Preset, sub.Spec.History.Store = tenant, v1alpha1.PresetSvix, v1alpha1.StoreDatabase
	return &Endpoint{WebhookSubscription: sub}
}

// NewRandom is New with names that nothing has had before.
func NewRandom(namespace, tenant string) *Endpoint {
	return New(namespace, tenant, "ep-"+RandomID(), uuid.NewUUID())
}

// RandomID returns 24 hexadecimal digits.
func RandomID() string {
	var id [12]byte
	rand.Read(id[:])
	return hex.EncodeToString(id[:])
}

var generatedID = regexp.MustCompile(`^app_[0-9a-f]{24}$`)

// IsGeneratedID reports whether an application's id is one that the portal has made up.
func IsGeneratedID(id string) bool { return generatedID.MatchString(id) }

// IsEndpoint tells an endpoint from a subscription that somebody has declared.
func IsEndpoint(sub *v1alpha1.WebhookSubscription) bool {
	return sub.TypeMeta == historyv1alpha1.EndpointType
}

// IsFailing reports whether the latest attempt has failed, or failures have disabled it.
func IsFailing(sub *v1alpha1.WebhookSubscription) bool {
	return sub.Status.ConsecutiveFailures > 0 || sub.Status.DisabledAt != nil
}

// SetURL takes an http:// or an https:// URL.
func (e *Endpoint) SetURL(url string) {
	e.Spec.URL, e.Spec.Transport.AllowHTTP = v1alpha1.HTTPURL(url), strings.HasPrefix(url, "http://")
}

// PublicID returns the id that the portal's API shows.
func (e *Endpoint) PublicID() string { return cmp.Or(e.ImportedID, e.Name) }

// A FormerURL is one that an endpoint had with a status.destinationHash.
type FormerURL struct {
	DestinationHash string `json:"destinationHash"`
	URL             string `json:"url"`
}

// maxFormerURLs bounds their bytes.
const maxFormerURLs = 16 << 10

// MoveTo gives the endpoint another URL, and remembers the one to which its attempts have gone so far.
func (e *Endpoint) MoveTo(url string) {
	if e.Spec.URL != "" {
		e.FormerURLs = append(e.FormerURLs, FormerURL{e.Status.DestinationHash, redact.Login(string(e.Spec.URL))})
	}
	size := 0
	for i, former := range slices.Backward(e.FormerURLs) {
		size += len(former.URL) + len(former.DestinationHash)
		if size > maxFormerURLs {
			e.FormerURLs = e.FormerURLs[i+1:]
			break
		}
	}
	e.SetURL(url)
	e.Status.DestinationHash = RandomID()[:6]
}

// URLOf returns the URL to which an attempt went, or "" if that has been forgotten. An attempt that does not say went to the first.
func (e *Endpoint) URLOf(a v1alpha1.Attempt) string {
	for _, known := range append(slices.Clip(e.FormerURLs), FormerURL{e.Status.DestinationHash, string(e.Spec.URL)}) {
		if a.DestinationHash == "" || a.DestinationHash == known.DestinationHash {
			return known.URL
		}
	}
	return ""
}

// credentials are all that is encrypted of an endpoint.
type credentials struct {
	URL        string            `json:"url"`
	Headers    []v1alpha1.Header `json:"headers,omitempty"`
	Keys       SigningKeys       `json:"keys"`
	FormerURLs []FormerURL       `json:"formerURLs,omitempty"`
}

func (e *Endpoint) row() string { return e.Spec.Tenant + "/" + e.Name + "/" + string(e.UID) }

// Seal returns the endpoint's URL, headers and keys, encrypted.
func (e *Endpoint) Seal(keys Keys) Sealed {
	plain, _ := json.Marshal(credentials{string(e.Spec.URL), e.Spec.Headers, e.Keys, e.FormerURLs}) // It has only plain values.
	return keys.seal(plain, e.row())
}

// Open gives the endpoint what Seal has returned, or else sets Unreadable.
func (e *Endpoint) Open(keys Keys, sealed Sealed) {
	var plain []byte
	plain, e.Unreadable = keys.open(sealed, e.row())
	if e.Unreadable == nil {
		var c credentials
		_ = json.Unmarshal(plain, &c) // Only Seal can have made it.
		e.SetURL(c.URL)
		e.Spec.Headers, e.Keys, e.FormerURLs = c.Headers, c.Keys, c.FormerURLs
	}
}

// Under returns the endpoint as the WebhookTenants with its id bind it. That is a copy if they change anything.
func (e *Endpoint) Under(tenants []v1alpha1.WebhookTenant) *Endpoint {
	suspended := slices.ContainsFunc(tenants, func(t v1alpha1.WebhookTenant) bool { return t.Spec.Suspend })
	replaced := e.Declaration != "" && !slices.ContainsFunc(tenants, func(t v1alpha1.WebhookTenant) bool { return t.UID == e.Declaration })
	if !suspended && !replaced {
		return e
	}
	bound := *e
	bound.WebhookSubscription = e.DeepCopy()
	bound.Status.Suspended = e.Status.Suspended || suspended
	if replaced {
		bound.SetReady(Replaced(e.Spec.Tenant))
	}
	return &bound
}

// Replaced is why nothing is sent for an application whose WebhookTenant has been deleted. The next one with its id may be another customer.
func Replaced(tenant string) *condition.Problem {
	return condition.Problemf(v1alpha1.ReasonTenantReplaced, "application %q belongs to a WebhookTenant that has been deleted. "+
		"If it is still the same customer, say so with an empty application.patch in the portal's API. If not, end it with application.delete", tenant)
}

// SetReady sets that condition. No row has it, because it follows from the rest. problem may be nil.
func (e *Endpoint) SetReady(problem *condition.Problem) {
	set := condition.Setter{Conditions: &e.Status.Conditions, Generation: e.Generation, Now: e.UpdatedAt}
	if e.Status.DisabledAt != nil {
		problem = cmp.Or(problem, condition.Problemf(v1alpha1.ReasonDisabled, "disabled because %s; once the receiver works, enable it in the portal", e.Status.DisabledFor))
	}
	if problem = cmp.Or(e.Unreadable, problem); problem != nil {
		set.Waiting(problem.Reason, problem.Message)
	} else {
		set.Ready(v1alpha1.ReasonConfigured, "the configuration works")
	}
}
