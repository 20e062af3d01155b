package history

import (
	"encoding/json"
	"net/http"
	"slices"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/util/duration"
	utilruntime "k8s.io/apimachinery/pkg/util/runtime"
	"k8s.io/apiserver/pkg/endpoints/handlers/negotiation"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/store/database"
)

// A form is what a client wants records as. Only the whole form needs their payloads.
type form string

const (
	whole        form = ""
	table        form = "Table"
	metadata     form = "PartialObjectMetadata"
	metadataList form = "PartialObjectMetadataList"
)

// forms implements negotiation.EndpointRestrictions.
type forms struct{}

func (forms) AllowsServerVersion(string) bool { return false }
func (forms) AllowsStreamSchema(string) bool  { return false }
func (forms) AllowsMediaTypeTransform(_, _ string, target *schema.GroupVersionKind) bool {
	return target == nil || target.GroupVersion() == metav1.SchemeGroupVersion && slices.Contains([]form{table, metadata, metadataList}, form(target.Kind))
}

// negotiate chooses between JSON and YAML, and the form.
func (a *API) negotiate(req *http.Request) (runtime.SerializerInfo, form, error) {
	offered := slices.DeleteFunc(slices.Clone(a.codecs.SupportedMediaTypes()), func(info runtime.SerializerInfo) bool { return !info.EncodesAsText })
	chosen, found := negotiation.NegotiateMediaTypeOptions(req.Header.Get("Accept"), offered, forms{})
	switch {
	case !found:
		return offered[0], whole, apierrors.NewGenericServerResponse(http.StatusNotAcceptable, req.Method, resource, "", "only JSON and YAML are served", 0, false)
	case chosen.Convert == nil:
		return chosen.Accepted, whole, nil
	default:
		return chosen.Accepted, form(chosen.Convert.Kind), nil
	}
}

func (a *API) write(w http.ResponseWriter, req *http.Request, code int, answer any) {
	obj, isObject := answer.(runtime.Object)
	if !isObject {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(answer) // It fails only if the client is gone.
		return
	}
	media, _, _ := a.negotiate(req)
	w.Header().Set("Content-Type", media.MediaType)
	w.WriteHeader(code)
	_ = media.Serializer.Encode(obj, w) // It fails only if the client is gone.
}

func typeMeta(version schema.GroupVersion, kind string) metav1.TypeMeta {
	return metav1.TypeMeta{APIVersion: version.String(), Kind: kind}
}

// A kind is one that kubectl can get.
type kind struct {
	resource, name, shortName string
	verbs                     []string
	columns                   []metav1.TableColumnDefinition
	newList                   func() list
}

type list interface {
	runtime.Object
	metav1.ListInterface
}

// An item is an object, and its cells in a table.
type item struct {
	object runtime.Object
	meta   metav1.ObjectMeta
	cells  []any
}

func itemsOf[R database.Row | database.EventRow | *customer.Endpoint](rows []R, itemOf func(R) item) []item {
	items := make([]item, len(rows))
	for i, row := range rows {
		items[i] = itemOf(row)
	}
	return items
}

func (i item) metadata() *metav1.PartialObjectMetadata {
	return &metav1.PartialObjectMetadata{TypeMeta: typeMeta(metav1.SchemeGroupVersion, string(metadata)), ObjectMeta: i.meta}
}

func (i item) tableRow(include metav1.IncludeObjectPolicy) metav1.TableRow {
	row := metav1.TableRow{Cells: i.cells}
	switch include {
	case metav1.IncludeNone:
	case metav1.IncludeObject:
		row.Object.Object = i.object
	default:
		row.Object.Object = i.metadata()
	}
	return row
}

// renderOne returns an item in a form.
func (k kind) renderOne(one item, as form, include metav1.IncludeObjectPolicy) runtime.Object {
	switch as {
	case whole:
		return one.object
	case table:
		return k.renderList([]item{one}, metav1.ListMeta{}, as, include)
	default:
		return one.metadata()
	}
}

// renderList returns a page in a form.
func (k kind) renderList(items []item, page metav1.ListMeta, as form, include metav1.IncludeObjectPolicy) runtime.Object {
	switch as {
	case whole:
		list, objects := k.newList(), make([]runtime.Object, len(items))
		for i, one := range items {
			objects[i] = one.object
		}
		list.GetObjectKind().SetGroupVersionKind(groupVersion.WithKind(k.name + "List"))
		list.SetContinue(page.Continue)
		utilruntime.Must(meta.SetList(list, objects))
		return list
	case table:
		list := &metav1.Table{TypeMeta: typeMeta(metav1.SchemeGroupVersion, string(table)), ListMeta: page, ColumnDefinitions: k.columns, Rows: []metav1.TableRow{}}
		for _, one := range items {
			list.Rows = append(list.Rows, one.tableRow(include))
		}
		return list
	default:
		list := &metav1.PartialObjectMetadataList{TypeMeta: typeMeta(metav1.SchemeGroupVersion, string(metadataList)), ListMeta: page, Items: []metav1.PartialObjectMetadata{}}
		for _, one := range items {
			list.Items = append(list.Items, *one.metadata())
		}
		return list
	}
}

var recordKind = kind{
	resource: historyv1alpha1.Records, name: historyv1alpha1.RecordType.Kind, shortName: "whr", verbs: []string{"get", "list", "patch"},
	newList: func() list { return &historyv1alpha1.WebhookRecordList{} }, columns: columns,
}

// columns are those of a WebhookDelivery.
var columns = []metav1.TableColumnDefinition{
	{Name: "Name", Type: "string", Format: "name"},
	{Name: "Subscription", Type: "string"},
	{Name: "Event", Type: "string"},
	{Name: "Phase", Type: "string"},
	{Name: "Attempts", Type: "integer"},
	{Name: "Code", Type: "integer"},
	{Name: "Next Retry", Type: "string"},
	{Name: "Age", Type: "date"},
	{Name: "Tenant", Type: "string", Priority: 1},
	{Name: "Message", Type: "string", Priority: 1},
}

func recordItem(row database.Row) item {
	// A nil cell is shown as an empty one.
	var code *int32
	var message *string
	var tenant *v1alpha1.TenantID
	status := row.Status
	if status.LastStatusCode != 0 {
		code = &status.LastStatusCode
	}
	if row.Spec.Event.Tenant != "" {
		tenant = &row.Spec.Event.Tenant
	}
	if ready := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionReady); ready != nil {
		message = &ready.Message
	}
	return item{historyv1alpha1.RecordOf(row.WebhookDelivery), row.ObjectMeta, []any{
		row.Name, row.Spec.Subscription, row.Spec.Event.Type, status.Phase, status.AttemptCount, code, status.NextRetryAt,
		duration.HumanDuration(max(time.Since(row.CreationTimestamp.Time), 0)), tenant, message,
	}}
}
