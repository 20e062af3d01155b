package auth

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
	toolscache "k8s.io/client-go/tools/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/kube"
)

// byHash is an index, and a field selector.
const byHash = "spec.sha256"

// IsKey tells the key of a WebhookAPIKey from a token, which has dots.
func IsKey(bearer string) bool { return !strings.Contains(bearer, ".") }

// Hash returns a key's spec.sha256.
func Hash(key string) string {
	digest := Digest(key)
	return hex.EncodeToString(digest[:])
}

// Keys has the cluster's WebhookAPIKeys in memory. So a key costs the API server no request, and works while that is away.
type Keys struct {
	client   client.Reader
	informer toolscache.SharedIndexInformer
}

// +kubebuilder:rbac:groups=outhook.dev,resources=webhookapikeys,verbs=list;watch

// WatchKeys returns Keys that are kept up to date until ctx ends.
func WatchKeys(ctx context.Context, c client.WithWatch) *Keys {
	informer := kube.NewInformer(kube.ListWatch(c, &v1alpha1.WebhookAPIKeyList{}, "", ""), &v1alpha1.WebhookAPIKey{}, 0, toolscache.Indexers{
		byHash: func(obj any) ([]string, error) {
			key := obj.(*v1alpha1.WebhookAPIKey)
			return []string{key.Namespace + "/" + key.Spec.SHA256, "/" + key.Spec.SHA256}, nil
		},
		byIssuer: func(obj any) ([]string, error) {
			key := obj.(*v1alpha1.WebhookAPIKey)
			return []string{key.Namespace + "/" + issuerOfObject(key)}, nil
		},
	})
	// This fails only once the informer runs.
	_ = informer.SetTransform(func(obj any) (any, error) {
		key := obj.(*v1alpha1.WebhookAPIKey)
		key.Annotations, key.ManagedFields = nil, nil
		return key, nil
	})
	go informer.RunWithContext(ctx)
	return &Keys{client: c, informer: informer}
}

// OnAdd has a function called with the namespace of each key that there is, or will be.
func (k *Keys) OnAdd(added func(namespace string)) {
	// This fails only once the informer has stopped.
	_, _ = k.informer.AddEventHandler(toolscache.ResourceEventHandlerFuncs{AddFunc: func(obj any) { added(obj.(*v1alpha1.WebhookAPIKey).Namespace) }})
}

// NewKey returns a key for a namespace.
func NewKey(namespace string) string { return "outhook_" + namespace + "_" + rand.Text() }

var ownKey = regexp.MustCompile(`^outhook_([a-z0-9-]+)_[A-Z2-7]{26,}$`)

// NamespaceOf returns that of a key, or of a ServiceAccount's token. The caller has still to check what it may do there.
//
// A key from NewKey says so itself. So nobody can draw its requests to another namespace by copying its hash.
func (r *Reviewer) NamespaceOf(ctx context.Context, bearer string) (_ string, err error) {
	if !IsKey(bearer) {
		var claims jwt.RegisteredClaims
		_, _, _ = jwt.NewParser().ParseUnverified(bearer, &claims) // Then it has no subject.
		if parts := strings.Split(claims.Subject, ":"); len(parts) == 4 && parts[1] == "serviceaccount" {
			return parts[2], nil
		}
		return "", fmt.Errorf("%w: the token is not a ServiceAccount's, so the server's URL must end in /namespaces/ and a name", ErrUnauthenticated)
	}
	if own := ownKey.FindStringSubmatch(bearer); own != nil {
		return own[1], nil
	}
	objects := r.Keys.known("", bearer)
	if len(objects) == 0 {
		objects, err = r.justMade(ctx, bearer)
	}
	switch {
	case len(objects) == 0:
		return "", cmp.Or(err, errUnknownKey)
	case slices.ContainsFunc(objects, func(other v1alpha1.WebhookAPIKey) bool { return other.Namespace != objects[0].Namespace }):
		return "", fmt.Errorf("%w: several namespaces have this API key, so the server's URL must end in /namespaces/ and a name", ErrUnauthenticated)
	}
	return objects[0].Namespace, nil
}

// justMade returns the objects for a key that the watch has not shown. A key that has none costs the API server no more than any refusal does.
func (r *Reviewer) justMade(ctx context.Context, key string) ([]v1alpha1.WebhookAPIKey, error) {
	err := r.ask(ctx, question{token: Digest(key)}, 0, func(ctx context.Context) error {
		objects, err := r.Keys.latest(ctx, "", key)
		if len(objects) == 0 {
			return cmp.Or(err, errUnknownKey)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return r.Keys.latest(ctx, "", key)
}

// Has reports whether a namespace, or for "" any, is known to have a key.
func (k *Keys) Has(namespace, key string) bool { return len(k.known(namespace, key)) > 0 }

// known returns a namespace's objects for a key, as far as the watch has shown them.
func (k *Keys) known(namespace, key string) []v1alpha1.WebhookAPIKey {
	return k.indexed(byHash, namespace+"/"+Hash(key))
}

func (k *Keys) indexed(index, value string) (objects []v1alpha1.WebhookAPIKey) {
	stored, _ := k.informer.GetIndexer().ByIndex(index, value) // The index exists.
	for _, obj := range stored {
		objects = append(objects, *obj.(*v1alpha1.WebhookAPIKey))
	}
	return objects
}

// latest asks the API server for those objects.
func (k *Keys) latest(ctx context.Context, namespace, key string) ([]v1alpha1.WebhookAPIKey, error) {
	var list v1alpha1.WebhookAPIKeyList
	if err := k.client.List(ctx, &list, client.InNamespace(namespace), client.MatchingFields{byHash: Hash(key)}); err != nil {
		return nil, fmt.Errorf("looking the API key up: %w", err)
	}
	return list.Items, nil
}

// judgeKey returns nil if one of the objects for a key gives it a permission.
func judgeKey(objects []v1alpha1.WebhookAPIKey, p Permission, now time.Time) error {
	var expired, forbidden error
	for _, key := range objects {
		switch {
		case key.Namespace != p.Namespace, key.DeletionTimestamp != nil:
		case key.IsExpired(now):
			expired = fmt.Errorf("%w: the API key %q expired at %s", ErrUnauthenticated, key.Name, key.Spec.ExpiresAt)
		case allows(key.Spec.Role, p):
			return nil
		default:
			forbidden = fmt.Errorf("%w: the API key %q has the role %s, and may not %s %s", ErrForbidden, key.Name, key.Spec.Role, p.Verb, p.Resource)
		}
	}
	return cmp.Or(forbidden, expired, errUnknownKey)
}

var errUnknownKey = fmt.Errorf(`%w: the API key is not one of this namespace or has been revoked, and it is no token for audience "outhook"`, ErrUnauthenticated)

func allows(role v1alpha1.APIKeyRole, p Permission) bool {
	switch {
	case p.Group != v1alpha1.GroupVersion.Group:
		return false
	case role == v1alpha1.RolePublisher:
		return p.Verb == "create" && p.Resource == "webhookdeliveries"
	case role == v1alpha1.RoleViewer:
		return p.Verb == "get" || p.Verb == "list"
	default:
		return role == v1alpha1.RoleEditor
	}
}
