package history

import (
	"net/http"
	"slices"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/util/duration"
	"k8s.io/apiserver/pkg/endpoints/handlers/negotiation"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/api/v1alpha1"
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

func (a *API) write(w http.ResponseWriter, req *http.Request, code int, obj runtime.Object) {
	media, _, _ := a.negotiate(req)
	w.Header().Set("Content-Type", media.MediaType)
	w.WriteHeader(code)
	_ = media.Serializer.Encode(obj, w) // It fails only if the client is gone.
}

func typeMeta(version schema.GroupVersion, kind string) metav1.TypeMeta {
	return metav1.TypeMeta{APIVersion: version.String(), Kind: kind}
}

func metadataOf(row database.Row) *metav1.PartialObjectMetadata {
	return &metav1.PartialObjectMetadata{TypeMeta: typeMeta(metav1.SchemeGroupVersion, string(metadata)), ObjectMeta: row.ObjectMeta}
}

// renderOne returns a record in a form.
func renderOne(row database.Row, as form, include metav1.IncludeObjectPolicy) runtime.Object {
	switch as {
	case whole:
		return historyv1alpha1.RecordOf(row.WebhookDelivery)
	case table:
		return renderList([]database.Row{row}, metav1.ListMeta{}, as, include)
	default:
		return metadataOf(row)
	}
}

// renderList returns a page in a form.
func renderList(rows []database.Row, page metav1.ListMeta, as form, include metav1.IncludeObjectPolicy) runtime.Object {
	switch as {
	case whole:
		list := &historyv1alpha1.WebhookRecordList{TypeMeta: typeMeta(groupVersion, "WebhookRecordList"), ListMeta: page, Items: []historyv1alpha1.WebhookRecord{}}
		for _, row := range rows {
			list.Items = append(list.Items, *historyv1alpha1.RecordOf(row.WebhookDelivery))
		}
		return list
	case table:
		list := &metav1.Table{TypeMeta: typeMeta(metav1.SchemeGroupVersion, string(table)), ListMeta: page, ColumnDefinitions: columns, Rows: []metav1.TableRow{}}
		for _, row := range rows {
			list.Rows = append(list.Rows, tableRow(row, include))
		}
		return list
	default:
		list := &metav1.PartialObjectMetadataList{TypeMeta: typeMeta(metav1.SchemeGroupVersion, string(metadataList)), ListMeta: page, Items: []metav1.PartialObjectMetadata{}}
		for _, row := range rows {
			list.Items = append(list.Items, *metadataOf(row))
		}
		return list
	}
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

func tableRow(row database.Row, include metav1.IncludeObjectPolicy) metav1.TableRow {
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
	out := metav1.TableRow{Cells: []any{
		row.Name, row.Spec.Subscription, row.Spec.Event.Type, status.Phase, status.AttemptCount, code, status.NextRetryAt,
		duration.HumanDuration(max(time.Since(row.CreationTimestamp.Time), 0)), tenant, message,
	}}
	switch include {
	case metav1.IncludeNone:
	case metav1.IncludeObject:
		out.Object.Object = historyv1alpha1.RecordOf(row.WebhookDelivery)
	default:
		out.Object.Object = metadataOf(row)
	}
	return out
}
