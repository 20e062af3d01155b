package cli

import (
	"context"
	"encoding/json"
	"errors"
	"net/url"
	"sync"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/rest"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/records"
	"github.com/outhook/outhook/pkg/webhook"
)

// recordStore is a namespace's WebhookRecords. In a cluster without a database there are none.
type recordStore struct {
	*records.Client
	namespace string
	// installed reports whether the cluster has the history API. One that is down counts.
	installed func() bool
}

func newRecordStore(ctx context.Context, config *rest.Config, scheme *runtime.Scheme, namespace string) (*recordStore, error) {
	api, err := records.NewClient(config, scheme)
	// Anybody may read discovery. A list would be Forbidden, and not NotFound, to most users of a cluster without the API.
	return &recordStore{api, namespace, sync.OnceValue(func() bool { return !apierrors.IsNotFound(api.REST.Get().Do(ctx).Error()) })}, err
}

var errNoDatabase = errors.New("this needs a database, and the operator of this cluster has none")

// events returns the first 500 that a selector matches, without their payloads.
func (r *recordStore) events(ctx context.Context, selector fields.Set) ([]historyv1alpha1.WebhookEvent, error) {
	if !r.installed() {
		return nil, nil
	}
	var list historyv1alpha1.WebhookEventList
	err := r.REST.Get().Namespace(r.namespace).Resource(historyv1alpha1.Events).
		Param("fieldSelector", selector.AsSelector().String()).Param(historyv1alpha1.ParamOmitData, "true").Do(ctx).Into(&list)
	return list.Items, err
}

// eachPage lists until visit returns false. With a patch, it first applies that to each page.
func (r *recordStore) eachPage(ctx context.Context, params url.Values, patch []byte, visit func([]*v1alpha1.WebhookDelivery) bool) error {
	for r.installed() {
		page, err := r.List(ctx, r.namespace, params, patch)
		if err != nil || !visit(page.Deliveries) || page.Next == "" {
			return err
		}
		params.Set("continue", page.Next)
	}
	return nil
}

// orRecord returns the record of a name, after any patch, if there is no such WebhookDelivery, as notFound says.
func (r *recordStore) orRecord(ctx context.Context, notFound error, name string, patch []byte) (*v1alpha1.WebhookDelivery, error) {
	if !apierrors.IsNotFound(notFound) || !r.installed() {
		return nil, notFound
	}
	d, err := r.Get(ctx, types.NamespacedName{Namespace: r.namespace, Name: name}, patch)
	if apierrors.IsNotFound(err) {
		return nil, notFound
	}
	return d, err
}

// delivery reads a delivery from whichever store has it.
func (p *plugin) delivery(ctx context.Context, name string) (*v1alpha1.WebhookDelivery, error) {
	var d v1alpha1.WebhookDelivery
	if err := p.client.Get(ctx, p.key(name), &d); err != nil {
		return p.records.orRecord(ctx, err, name, nil)
	}
	return &d, nil
}

// inUse reports whether the namespace is known to have any record, or any endpoint.
func (r *recordStore) inUse(ctx context.Context) (used bool) {
	_ = r.eachPage(ctx, url.Values{"limit": {"1"}, historyv1alpha1.ParamOmitData: {"true"}}, nil, func(found []*v1alpha1.WebhookDelivery) bool {
		used = len(found) > 0
		return false
	})
	endpoints, _ := r.endpoints(ctx, nil, 1)
	return used || len(endpoints) > 0
}

// publish has the operator publish an event, because only that can write to the database.
func (r *recordStore) publish(ctx context.Context, e webhook.Event) (webhook.Receipt, error) {
	if e.ID == "" {
		e.ID = webhook.NewID()
	}
	receipt := webhook.Receipt{ID: e.ID}
	document, err := webhook.MarshalEvent(e)
	if err != nil {
		return receipt, err
	}
	answer, err := r.REST.Post().Namespace(r.namespace).Resource(historyv1alpha1.Events).MaxRetries(2).
		SetHeader("Content-Type", "application/json").Body(document).DoRaw(ctx)
	if err == nil {
		err = json.Unmarshal(answer, &receipt)
		return receipt, err
	}
	// A refusal is the publish API's, or else a Status from the API server.
	var problem webhook.Problem
	var status struct{ Message string }
	if json.Unmarshal(answer, &problem) == nil && problem.Detail != "" {
		receipt.Deliveries, err = problem.Deliveries, errors.New(problem.Detail)
	} else if json.Unmarshal(answer, &status) == nil && status.Message != "" {
		err = errors.New(status.Message)
	}
	return receipt, err
}
