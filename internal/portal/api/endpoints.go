package api

import (
	"cmp"
	"errors"
	"maps"
	"net/http"
	"slices"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/portal/view"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/internal/util/request"
)

var errBlocked = invalid("body.url", "webhooks cannot be sent to that address: it must be on the public internet, and start with https://")

// findEndpoint returns one of a tenant's subscriptions by its id or its uid, or nil.
func (c *call) findEndpoint(t *v1alpha1.WebhookTenant, id string) *v1alpha1.WebhookSubscription {
	var byUID *v1alpha1.WebhookSubscription
	for _, sub := range c.namespace.Endpoints(string(t.Spec.ID)) {
		if sub.Name == id {
			return sub
		} else if sub.Annotations[uidAnnotation] == id {
			byUID = sub
		}
	}
	return byUID
}

// endpointOrNil returns the one that the path names. It is the only way to a subscription, and looks among those of the path's tenant alone.
func (c *call) endpointOrNil() (*v1alpha1.WebhookSubscription, error) {
	t, err := c.tenant()
	if err != nil {
		return nil, err
	}
	id := c.req.PathValue("endpoint_id")
	if sub := c.findEndpoint(t, id); sub != nil {
		return sub, nil
	}
	// Another replica may have made it just now.
	err = c.namespace.CatchUp(c.ctx)
	return c.findEndpoint(t, id), err
}

// endpoint is endpointOrNil for a request that needs one.
func (c *call) endpoint() (*v1alpha1.WebhookSubscription, error) {
	sub, err := c.endpointOrNil()
	if sub == nil && err == nil {
		err = notFound("endpoint")
	}
	return sub, err
}

func (c *call) listEndpoints(in *struct {
	Paging
	Order string `query:"order" enum:"ascending,descending" default:"descending"`
},
) (*answer[page[Endpoint]], error) {
	t, err := c.tenant()
	if err == nil {
		err = c.namespace.CatchUp(c.ctx)
	}
	if err != nil {
		return nil, err
	}
	return pageOf(c, c.namespace.Endpoints(string(t.Spec.ID)), in.Paging, in.Order, byAge, c.showEndpoint)
}

func (c *call) getEndpoint(*none) (*answer[Endpoint], error) {
	sub, err := c.endpoint()
	if err != nil {
		return nil, err
	}
	return reply(c, c.showEndpoint(sub)), nil
}

func (c *call) createEndpoint(in *with[endpointIn]) (*answer[Endpoint], error) {
	t, err := c.tenant()
	if err != nil {
		return nil, err
	}
	sub, secret, err := c.newEndpoint(t, in.Body)
	if err == nil {
		sub, err = c.storeEndpoint(t, sub, secret)
	}
	if err != nil {
		return nil, err
	}
	// Only the operator knows its egress rules.
	if c.awaitOperator(sub) == v1alpha1.ReasonDestinationBlocked {
		return nil, cmp.Or[error](c.removeEndpoint(sub), errBlocked)
	}
	return reply(c, c.showEndpoint(sub)), c.namespace.Announce(c.ctx, sub)
}

// newEndpoint returns the objects of an endpoint. Their names follow from its uid or from the request, so that a repeat makes no second one.
func (c *call) newEndpoint(t *v1alpha1.WebhookTenant, in endpointIn) (*v1alpha1.WebhookSubscription, *corev1.Secret, error) {
	name := "ep-" + digest(string(t.UID), "request", c.requestID())
	if uid := in.UID.value; uid != "" {
		if err := checkUID("body.uid", uid); err != nil {
			return nil, nil, err
		}
		name = "ep-" + digest(string(t.UID), "uid", uid)
	}
	key, err := keyOrNew("body.secret", in.Secret, "")
	if err != nil {
		return nil, nil, err
	}
	// Of two requests that race for a uid, the loser must not have written the winner's key.
	secret := &corev1.Secret{ObjectMeta: c.newMeta(name + "-" + c.requestID()[:8]), Data: map[string][]byte{v1alpha1.DefaultSigningKey: []byte(key)}}
	secret.Labels[v1alpha1.SecretLabel] = "true"
	sub := &v1alpha1.WebhookSubscription{ObjectMeta: c.newMeta(name), Spec: v1alpha1.WebhookSubscriptionSpec{
		Tenant: string(t.Spec.ID), Format: v1alpha1.Format{Preset: v1alpha1.PresetSvix},
		Signing: &v1alpha1.Signing{SecretRef: v1alpha1.SigningSecretRef{Name: v1alpha1.ObjectName(secret.Name)}},
	}}
	annotate(sub, uidAnnotation, in.UID.value)
	if sub.Spec.Headers, err = c.storeHeaders(in.Headers, secret); err != nil {
		return nil, nil, err
	}
	return sub, secret, replacing(in.URL, in.EndpointFields).applyTo(c, sub)
}

// storeEndpoint creates both objects, or returns the subscription that an earlier try of this request has created.
func (c *call) storeEndpoint(t *v1alpha1.WebhookTenant, sub *v1alpha1.WebhookSubscription, secret *corev1.Secret) (*v1alpha1.WebhookSubscription, error) {
	c.creating.LockKey(string(t.UID))
	defer func() { _ = c.creating.UnlockKey(string(t.UID)) }()
	errTaken := refuse(http.StatusConflict, "an endpoint has that uid already")
	if existing := c.findEndpoint(t, cmp.Or(sub.Annotations[uidAnnotation], sub.Name)); existing != nil && c.madeByThisRequest(existing) {
		return existing, nil
	} else if existing != nil {
		return nil, errTaken
	}
	if limit := t.Spec.EndpointLimit(); len(c.namespace.Endpoints(string(t.Spec.ID))) >= limit {
		return nil, refuse(http.StatusBadRequest, "the application may have %d endpoints, and has them: delete one first", limit)
	}

	if err := c.Client.Create(c.ctx, secret); client.IgnoreAlreadyExists(err) != nil {
		return nil, err
	}
	err := c.Client.Create(c.ctx, sub)
	if apierrors.IsAlreadyExists(err) {
		if err = c.Client.Get(c.ctx, client.ObjectKeyFromObject(sub), sub); err == nil && !c.madeByThisRequest(sub) {
			return nil, cmp.Or[error](remove(c, secret), errTaken)
		}
	}
	// After any other error the subscription may be there, and a repeat needs the Secret.
	if apierrors.IsInvalid(err) || apierrors.IsForbidden(err) {
		return nil, errors.Join(err, remove(c, secret))
	} else if err != nil {
		return nil, err
	}
	view.Written(c.ctx, c.namespace, sub)

	// The application may have been deleted meanwhile.
	var latest v1alpha1.WebhookTenant
	if err := c.Client.Get(c.ctx, client.ObjectKeyFromObject(t), &latest); client.IgnoreNotFound(err) != nil {
		return nil, err
	} else if latest.UID != t.UID {
		return nil, cmp.Or[error](c.removeEndpoint(sub), notFound("application"))
	}
	return sub, nil
}

// awaitOperator waits for a few seconds at most, until the operator has seen a subscription and its Secret as they were just
// written. It returns the reason for which the subscription is not Ready, or "".
func (c *call) awaitOperator(sub *v1alpha1.WebhookSubscription) (reason string) {
	view.Await(c.ctx, c.namespace, sub, func(cached *v1alpha1.WebhookSubscription, found bool) bool {
		if !found || cached.Status.ObservedGeneration < sub.Generation {
			return false
		}
		reason = condition.Reason(cached.Status.Conditions)
		resumed := cached.Status.LastHandledResume == sub.Annotations[v1alpha1.ResumeAnnotation] ||
			request.Pending(sub, v1alpha1.ResumeAnnotation, sub.Status.LastHandledResume) == ""
		return resumed && !slices.Contains([]string{v1alpha1.ReasonSecretNotFound, v1alpha1.ReasonInvalidSecret}, reason)
	})
	view.Written(c.ctx, c.namespace, sub)
	return reason
}

func (c *call) upsertEndpoint(in *with[endpointUpsert]) (*answer[Endpoint], error) {
	if sub, err := c.endpointOrNil(); err != nil {
		return nil, err
	} else if sub != nil {
		return c.changeEndpoint(sub, replacing(in.Body.URL, in.Body.EndpointFields), named())
	}
	id := c.req.PathValue("endpoint_id")
	if in.Body.UID.value = cmp.Or(in.Body.UID.value, id); in.Body.UID.value != id {
		return nil, errOtherUID
	}
	c.status = http.StatusCreated
	return c.createEndpoint(&with[endpointIn]{endpointIn{URL: in.Body.URL, EndpointFields: in.Body.EndpointFields}})
}

func (c *call) patchEndpoint(in *with[endpointPatch]) (*answer[Endpoint], error) {
	sub, err := c.endpoint()
	if err != nil {
		return nil, err
	}
	return c.changeEndpoint(sub, in.Body, named(slices.AppendSeq(in.Body.DeleteHeaders, maps.Keys(in.Body.Headers))...))
}

// changeEndpoint applies a patch in one write. Of the headers that the endpoint has, it removes those that drop names.
func (c *call) changeEndpoint(sub *v1alpha1.WebhookSubscription, patch endpointPatch, drop func(v1alpha1.Header) bool) (*answer[Endpoint], error) {
	sub, err := readOwn(c, sub)
	if err != nil {
		return nil, err
	}
	secret, before := secretOf(sub), sub
	added, err := c.addValues(secret, patch.Headers)
	if err != nil {
		return nil, err
	}
	sub, err = change(c, sub, func(sub *v1alpha1.WebhookSubscription) error {
		before = sub.DeepCopy()
		if sub.Spec.Headers = append(slices.DeleteFunc(sub.Spec.Headers, drop), added...); len(sub.Spec.Headers) > maxHeaders {
			return errTooManyHeaders
		}
		return patch.applyTo(c, sub)
	})
	if _, refused := errors.AsType[*refusal](err); refused || apierrors.IsInvalid(err) {
		return nil, errors.Join(err, c.dropValues(secret, added, before.Spec.Headers))
	} else if err != nil {
		return nil, err
	}

	var blocked error
	if c.awaitOperator(sub) == v1alpha1.ReasonDestinationBlocked && sub.Spec.URL != before.Spec.URL {
		if sub, err = c.undo(sub, before); err != nil {
			return nil, err
		}
		blocked = errBlocked
	}
	err = c.dropValues(secret, slices.Concat(added, before.Spec.Headers), sub.Spec.Headers)
	return reply(c, c.showEndpoint(sub)), errors.Join(blocked, err, c.namespace.Announce(c.ctx, sub))
}

// undo takes back the change that made one version of a subscription out of another, unless there has been a later one.
func (c *call) undo(written, before *v1alpha1.WebhookSubscription) (*v1alpha1.WebhookSubscription, error) {
	restored, err := change(c, written, func(latest *v1alpha1.WebhookSubscription) error {
		if latest.Generation == written.Generation {
			latest.Spec = *before.Spec.DeepCopy()
			annotate(latest, metadataAnnotation, before.Annotations[metadataAnnotation])
		}
		return nil
	})
	if err == nil {
		c.awaitOperator(restored)
	}
	return restored, err
}

func (c *call) deleteEndpoint(*none) (*none, error) {
	sub, err := c.endpoint()
	if err != nil {
		return nil, err
	}
	return nil, c.removeEndpoint(sub)
}

// removeEndpoint deletes the Secret first, because only the subscription leads a repeat to it.
func (c *call) removeEndpoint(known *v1alpha1.WebhookSubscription) error {
	sub, err := readOwn(c, known)
	if err == nil {
		err = remove(c, secretOf(sub))
	}
	if err == nil {
		err = remove(c, sub)
	}
	if client.IgnoreNotFound(err) != nil {
		return err
	}
	view.Deleted(c.ctx, c.namespace, known)
	return nil
}

// secretOf names the Secret of one of the portal's own subscriptions.
func secretOf(sub *v1alpha1.WebhookSubscription) *corev1.Secret {
	return &corev1.Secret{ObjectMeta: metav1.ObjectMeta{Namespace: sub.Namespace, Name: string(sub.Spec.Signing.SecretRef.Name)}}
}

// ownEndpoint returns the latest version of the path's endpoint, if the portal may change it.
func (c *call) ownEndpoint() (*v1alpha1.WebhookSubscription, error) {
	sub, err := c.endpoint()
	if err != nil {
		return nil, err
	}
	return readOwn(c, sub)
}
