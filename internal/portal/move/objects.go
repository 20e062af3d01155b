// Package move takes into the database what the portal of an earlier release has stored in Kubernetes.
package move

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgtype"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/equality"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/ptr"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/endpoint/secrets"
	"github.com/outhook/outhook/internal/portal/view"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/internal/subscription"
	"github.com/outhook/outhook/internal/subscription/health"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/internal/util/request"
	"github.com/outhook/outhook/internal/util/text"
	"github.com/outhook/outhook/pkg/webhook"
)

// The annotations in which that portal kept what the operator had no use for.
const (
	uidAnnotation      = "portal.outhook.dev/uid"
	metadataAnnotation = "portal.outhook.dev/metadata"
)

// Awaits reports whether an object is one that Import takes over.
func Awaits(obj client.Object) bool {
	sub, isEndpoint := obj.(*v1alpha1.WebhookSubscription)
	return view.IsOwn(obj) && (!isEndpoint || isPlain(sub))
}

// IsCustomers reports whether that portal has made a subscription, and nobody has given it a Secret or a way of the owner's since.
func IsCustomers(sub *v1alpha1.WebhookSubscription) bool {
	spec := sub.Spec
	if !view.IsOwn(sub) || spec.Customer() == "" || spec.URL == "" || spec.Signing == nil || spec.OAuth2 != nil || spec.Transport != (v1alpha1.Transport{AllowHTTP: spec.Transport.AllowHTTP}) {
		return false
	}
	own := string(spec.Signing.SecretRef.Name)
	return strings.HasPrefix(own, sub.Name+"-") && !slices.ContainsFunc(subscription.SecretNames(sub), func(name string) bool { return name != own })
}

// isPlain reports whether a subscription has only what an endpoint can have. Any other is the owner's to keep.
func isPlain(sub *v1alpha1.WebhookSubscription) bool {
	spec := sub.Spec
	plain := v1alpha1.WebhookSubscriptionSpec{
		Tenant: spec.Tenant, URL: spec.URL, Description: spec.Description, Events: spec.Events, Channels: spec.Channels, Suspend: spec.Suspend, Headers: spec.Headers, RateLimit: spec.RateLimit,
		Format: v1alpha1.Format{Preset: v1alpha1.PresetSvix}, Transport: spec.Transport, Signing: spec.Signing,
	}
	plain.History.Store = spec.History.Store
	return IsCustomers(sub) && equality.Semantic.DeepEqual(spec, plain) && *spec.Signing == v1alpha1.Signing{SecretRef: v1alpha1.SigningSecretRef{Name: spec.Signing.SecretRef.Name}}
}

// Declared returns a subscription as an endpoint without a row.
func Declared(sub *v1alpha1.WebhookSubscription) *customer.Endpoint {
	e := &customer.Endpoint{WebhookSubscription: sub, Alias: sub.Annotations[uidAnnotation], CreatedBy: sub.Annotations[view.RequestAnnotation], UpdatedAt: view.UpdatedAt(sub)}
	if limit := sub.Spec.RateLimit; limit != nil {
		e.ThrottleRate = limit.PerSecond
	}
	_ = json.Unmarshal([]byte(sub.Annotations[metadataAnnotation]), &e.Metadata) // Without it there is none.
	return e
}

// aliasOf returns the uid that the API shows for a WebhookTenant's id. An earlier portal made an id up for an application without one.
func aliasOf(id string) string {
	if customer.IsGeneratedID(id) {
		return ""
	}
	return id
}

// Application returns the one for a WebhookTenant's id. If there is none, it makes one that stands for the WebhookTenant. Its tokens and its messages keep their ids.
func Application(ctx context.Context, db *database.Store, t *v1alpha1.WebhookTenant) (*database.Application, error) {
	app := database.Application{
		Tenant: string(t.Spec.ID), Alias: aliasOf(string(t.Spec.ID)), UID: string(t.UID), Declared: true, Name: t.Spec.DisplayName, Metadata: t.Spec.Metadata,
		CreatedAt: pgtype.Timestamptz{Time: t.CreationTimestamp.Time}, UpdatedAt: pgtype.Timestamptz{Time: view.UpdatedAt(t)},
	}
	var revocations []database.Revocation
	for _, r := range t.Status.Revocations {
		revocations = append(revocations, database.Revocation{Subject: r.Only, Serial: r.Serial, From: ptr.Deref(r.From, metav1.Time{}).Time})
	}
	return db.CreateApplication(ctx, t.Namespace, app, revocations)
}

// endpointOf returns what a subscription and its Secret have.
func endpointOf(ctx context.Context, c client.Reader, sub *v1alpha1.WebhookSubscription, now time.Time) (*customer.Endpoint, error) {
	var secret corev1.Secret
	if err := c.Get(ctx, client.ObjectKey{Namespace: sub.Namespace, Name: string(sub.Spec.Signing.SecretRef.Name)}, &secret); err != nil {
		return nil, fmt.Errorf("reading its Secret: %w", err)
	}
	value := func(key v1alpha1.SecretKey) string {
		clean, _ := text.FromSecret(secret.Data[string(key)])
		return clean
	}
	until, err := secrets.PreviousKeyUntil(&secret)
	if err != nil {
		return nil, err
	} else if _, err := webhook.ParseKey(value(v1alpha1.DefaultSigningKey)); err != nil {
		return nil, fmt.Errorf("its signing key: %w", err)
	}

	e := Declared(sub.DeepCopy())
	e.Keys, e.RotatedBy = customer.SigningKeys{Current: value(v1alpha1.DefaultSigningKey)}, secret.Annotations[view.RequestAnnotation]
	if previous := value(v1alpha1.DefaultPreviousKey); previous != "" {
		e.Keys.Earlier = []customer.EarlierKey{{Key: previous, Until: until}}
	}
	for i, header := range e.Spec.Headers {
		if header.ValueFrom == nil {
			continue
		} else if value(header.ValueFrom.Key) == "" {
			return nil, fmt.Errorf("its Secret has no value for the header %s", header.Name)
		}
		e.Spec.Headers[i] = v1alpha1.Header{Name: header.Name, Value: new(v1alpha1.HeaderValue(value(header.ValueFrom.Key)))}
	}
	if request.Pending(sub, v1alpha1.ResumeAnnotation, sub.Status.LastHandledResume) != "" {
		health.Resume(e.WebhookSubscription, now)
	}
	e.Status.Written, e.Status.RecordsWaiting = nil, false
	condition.Setter{Conditions: &e.Status.Conditions}.Remove(v1alpha1.ConditionStalled)
	return e, nil
}
