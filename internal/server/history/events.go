package history

import (
	"strings"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/duration"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/internal/store/database"
)

var eventKind = kind{
	resource: historyv1alpha1.Events, name: historyv1alpha1.EventType.Kind, shortName: "whev", verbs: []string{"get", "list"},
	newList: func() list { return &historyv1alpha1.WebhookEventList{} },
	columns: []metav1.TableColumnDefinition{
		{Name: "Name", Type: "string", Format: "name"},
		{Name: "Type", Type: "string"},
		{Name: "Tenant", Type: "string"},
		{Name: "Records", Type: "integer"},
		{Name: "Age", Type: "date"},
		{Name: "ID", Type: "string", Priority: 1},
		{Name: "Source", Type: "string", Priority: 1},
	},
}

func eventItem(e database.EventRow) item {
	age := duration.HumanDuration(max(time.Since(e.CreationTimestamp.Time), 0))
	return item{e.WebhookEvent, e.ObjectMeta, []any{e.Name, e.Spec.Type, e.Spec.Tenant, e.Status.Records, age, e.Spec.ID, e.Spec.Source}}
}

func (a *API) getEvent(c call) (any, error) {
	as, withData, err := a.formOf(c)
	if err != nil {
		return nil, err
	}
	events, err := a.Database.ListEvents(c.Context(), database.Query{Namespace: c.Namespace, Name: database.Match{Is: []string{strings.ToValidUTF8(c.Name, "?")}}, Limit: 1})
	switch {
	case err != nil:
		return nil, err
	case len(events) == 0:
		return nil, apierrors.NewNotFound(c.resource(), c.Name)
	case withData:
		err = a.Database.AddEventData(c.Context(), events)
	}
	return eventKind.renderOne(eventItem(events[0]), as, includePolicy(c)), err
}

func (a *API) listEvents(c call) (any, error) {
	as, withData, err := a.formOf(c)
	if err != nil {
		return nil, err
	}
	q, err := parseEventQuery(c.Namespace, c.URL.Query())
	if err != nil {
		return nil, apierrors.NewBadRequest(err.Error())
	}
	var events []database.EventRow
	limit := q.Limit
	if limit > 0 {
		q.Limit++
		events, err = a.Database.ListEvents(c.Context(), q)
		if err != nil {
			return nil, badCursor(err)
		}
	}
	var page metav1.ListMeta
	for i, size := 0, 0; i < len(events)-1; i++ {
		size += events[i].Size
		if i+1 == limit || withData && size > maxPageBytes {
			events, page.Continue = events[:i+1], events[i].Position.String()
		}
	}
	if withData {
		err = a.Database.AddEventData(c.Context(), events)
	}
	return eventKind.renderList(itemsOf(events, eventItem), page, as, includePolicy(c)), err
}
