package history

import (
	"strconv"
	"strings"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/duration"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/internal/util/redact"
	"github.com/outhook/outhook/internal/util/text"
)

var endpointKind = kind{
	resource: historyv1alpha1.Endpoints, name: historyv1alpha1.EndpointType.Kind, shortName: "whep", verbs: []string{"get", "list"},
	newList: func() list { return &historyv1alpha1.WebhookEndpointList{} },
	columns: []metav1.TableColumnDefinition{
		{Name: "Name", Type: "string", Format: "name"},
		{Name: "Tenant", Type: "string"},
		{Name: "URL", Type: "string"},
		{Name: "Ready", Type: "string"},
		{Name: "Reason", Type: "string"},
		{Name: "Failing", Type: "boolean"},
		{Name: "Suspended", Type: "boolean"},
		{Name: "Backlog", Type: "integer"},
		{Name: "Age", Type: "date"},
		{Name: "Last Error", Type: "string", Priority: 1},
	},
}

func endpointItem(e *customer.Endpoint) item {
	spec, status := e.Spec, historyv1alpha1.WebhookEndpointStatus{WebhookSubscriptionStatus: e.Status, Failing: customer.IsFailing(e.WebhookSubscription)}
	url, _ := redact.URL(string(spec.URL))
	shown := &historyv1alpha1.WebhookEndpoint{
		TypeMeta: historyv1alpha1.EndpointType, ObjectMeta: e.ObjectMeta, Status: status,
		Spec: historyv1alpha1.WebhookEndpointSpec{
			Tenant: v1alpha1.TenantID(spec.Tenant), UID: e.Alias, Description: text.Line(spec.Description, 1024), URL: text.Line(url, 4096),
			Events: spec.Events, Channels: spec.Channels, Suspend: spec.Suspend, RateLimit: spec.RateLimit,
		},
	}
	ready, age := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionReady), duration.HumanDuration(max(time.Since(e.CreationTimestamp.Time), 0))
	return item{shown, e.ObjectMeta, []any{
		e.Name, spec.Tenant, shown.Spec.URL, ready.Status, ready.Reason, status.Failing, spec.Suspend || status.Suspended, status.Deliveries.Backlog(), age, status.LastError,
	}}
}

func (a *API) getEndpoint(c call) (any, error) {
	as, _, err := a.formOf(c)
	if err != nil {
		return nil, err
	}
	found, err := a.Database.ListEndpoints(c.Context(), database.Query{Namespace: c.Namespace, Name: database.Match{Is: []string{strings.ToValidUTF8(c.Name, "?")}}, Limit: 1})
	if err != nil {
		return nil, err
	} else if len(found) == 0 {
		return nil, apierrors.NewNotFound(c.resource(), c.Name)
	}
	return endpointKind.renderOne(endpointItem(found[0]), as, includePolicy(c)), nil
}

func (a *API) listEndpoints(c call) (any, error) {
	as, _, err := a.formOf(c)
	if err != nil {
		return nil, err
	}
	q, err := parseEndpointQuery(c.Namespace, c.URL.Query())
	if err != nil {
		return nil, apierrors.NewBadRequest(err.Error())
	}
	var found []*customer.Endpoint
	var page metav1.ListMeta
	if limit := q.Limit; limit > 0 {
		q.Limit++
		found, err = a.Database.ListEndpoints(c.Context(), q)
		if len(found) > limit {
			found, page.Continue = found[:limit], strconv.Itoa(int(found[limit-1].ID))
		}
	}
	return endpointKind.renderList(itemsOf(found, endpointItem), page, as, includePolicy(c)), badCursor(err)
}
