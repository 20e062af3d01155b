// Package records speaks to the history API through the API server, for the plugin.
package records

import (
	"context"
	"fmt"
	"net/url"

	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/client/apiutil"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
)

// GivenUp is the field selector for deliveries that are Failed or DeadLetter.
const GivenUp = "status.phase!=Pending,status.phase!=InFlight,status.phase!=Retrying,status.phase!=Succeeded"

// Unasked are the reasons of deliveries that a retry of many leaves out: the receiver may not want them, or have them already.
var Unasked = []string{v1alpha1.ReasonFilterFailed, v1alpha1.ReasonNotMatched, v1alpha1.ReasonRestored, v1alpha1.ReasonErased}

// A Client speaks to the history API. In a cluster without a database, that answers NotFound.
type Client struct{ REST rest.Interface }

// NewClient needs a scheme with the history API's kinds.
func NewClient(config *rest.Config, scheme *runtime.Scheme) (*Client, error) {
	httpClient, err := rest.HTTPClientFor(config)
	if err != nil {
		return nil, err
	}
	api, err := apiutil.RESTClientForGVK(historyv1alpha1.GroupVersion.WithKind("WebhookRecord"), false, false, config, serializer.NewCodecFactory(scheme), httpClient)
	return &Client{api}, err
}

// A Page is the answer to a list.
type Page struct {
	Deliveries []*v1alpha1.WebhookDelivery
	// Next is the parameter continue of the next page, if there is one.
	Next string
}

// List returns a page. With a merge patch, it first applies that to each of the page's records.
func (c *Client) List(ctx context.Context, namespace string, params url.Values, patch []byte) (Page, error) {
	req := c.request(namespace, patch)
	for name, values := range params {
		for _, value := range values {
			req.Param(name, value)
		}
	}
	var list historyv1alpha1.WebhookRecordList
	if err := req.Do(ctx).Into(&list); err != nil {
		return Page{}, fmt.Errorf("WebhookRecords: %w", err)
	}
	page := Page{Next: list.Continue}
	for i := range list.Items {
		page.Deliveries = append(page.Deliveries, list.Items[i].Delivery())
	}
	return page, nil
}

// Get returns a record. With a merge patch, it first applies that.
func (c *Client) Get(ctx context.Context, key types.NamespacedName, patch []byte) (*v1alpha1.WebhookDelivery, error) {
	var record historyv1alpha1.WebhookRecord
	if err := c.request(key.Namespace, patch).Name(key.Name).Do(ctx).Into(&record); err != nil {
		return nil, err
	}
	return record.Delivery(), nil
}

func (c *Client) request(namespace string, patch []byte) *rest.Request {
	req := c.REST.Get()
	if patch != nil {
		req = c.REST.Patch(types.MergePatchType).Body(patch)
	}
	return req.Namespace(namespace).Resource(historyv1alpha1.Records)
}

// Is reports whether a delivery is a WebhookRecord.
func Is(d *v1alpha1.WebhookDelivery) bool { return d.TypeMeta == historyv1alpha1.RecordType }

// Position sorts the deliveries of both stores by age. Creation times have whole seconds, so the
// event's time orders those within one.
func Position(d *v1alpha1.WebhookDelivery) string {
	happened, _ := event.ParseTime(d.Spec.Event.Time)
	return fmt.Sprintf("%011d.%020d.%s", d.CreationTimestamp.Unix(), max(happened.UnixMicro(), 0), d.Name)
}
