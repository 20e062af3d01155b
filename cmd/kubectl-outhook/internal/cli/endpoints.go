package cli

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/fields"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
)

// endpoints returns the customers' endpoints that a selector matches, as subscriptions. A limit of zero is none.
func (r *recordStore) endpoints(ctx context.Context, selector fields.Set, limit int) (all []v1alpha1.WebhookSubscription, _ error) {
	for next, more := "", r.installed(); more; more = next != "" && limit == 0 {
		var list historyv1alpha1.WebhookEndpointList
		err := r.REST.Get().Namespace(r.namespace).Resource(historyv1alpha1.Endpoints).
			Param("fieldSelector", selector.AsSelector().String()).Param("limit", strconv.Itoa(limit)).Param("continue", next).Do(ctx).Into(&list)
		if err != nil {
			return nil, fmt.Errorf("WebhookEndpoints: %w", err)
		}
		for i := range list.Items {
			all = append(all, *list.Items[i].Subscription())
		}
		next = list.Continue
	}
	return all, nil
}

// subscriptionOrEndpoint returns whichever has the name.
func (p *plugin) subscriptionOrEndpoint(ctx context.Context, name string) (*v1alpha1.WebhookSubscription, error) {
	sub, notFound := p.subscription(ctx, name)
	if !apierrors.IsNotFound(notFound) {
		return sub, notFound
	}
	found, err := p.records.endpoints(ctx, fields.Set{"metadata.name": name}, 1)
	if len(found) == 0 {
		return nil, errors.Join(notFound, err)
	}
	return &found[0], nil
}

// checkDeclared refuses a customer's endpoint, for a command that would change it.
func checkDeclared(sub *v1alpha1.WebhookSubscription) error {
	if customer.IsEndpoint(sub) {
		return fmt.Errorf("%s is an endpoint of tenant %s, and is paused or enabled in the portal. To stop the whole tenant, give it a WebhookTenant with spec.suspend", sub.Name, sub.Spec.Tenant)
	}
	return nil
}

// howToResume says how to lift a pause, a hold or Disabled.
func howToResume(sub *v1alpha1.WebhookSubscription) string {
	if customer.IsEndpoint(sub) {
		return fmt.Sprintf("enable it on the tenant's pages (kubectl outhook portal %s -n %s)", sub.Spec.Tenant, sub.Namespace)
	}
	return fmt.Sprintf("kubectl outhook resume %s -n %s", sub.Name, sub.Namespace)
}
