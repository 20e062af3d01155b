package v1alpha1

import (
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	outhook "github.com/outhook/outhook/api/v1alpha1"
)

// WebhookRecord is a delivery in the database: one event for one subscription, and the record of sending it.
// It can be read, listed and annotated with a request, but not watched or deleted.
//
// +kubebuilder:object:root=true
// +kubebuilder:resource:shortName=whr
type WebhookRecord struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitzero"`

	// spec is the event and who gets it.
	// +required
	Spec outhook.WebhookDeliverySpec `json:"spec"`

	// status is the delivery's history.
	// +optional
	Status outhook.WebhookDeliveryStatus `json:"status,omitzero"`
}

// WebhookRecordList is a page of records, newest first.
//
// +kubebuilder:object:root=true
type WebhookRecordList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitzero"`
	Items           []WebhookRecord `json:"items"`

	// periods is the answer to the parameter count.
	// +listType=atomic
	// +optional
	Periods []Period `json:"periods,omitempty"`
}

// Period counts the records that were created from its start until that of the next.
type Period struct {
	// start is absent if the list has no parameter since.
	// +optional
	Start metav1.MicroTime `json:"start,omitzero"`

	// counts has them by phase.
	// +required
	Counts outhook.DeliveryCounts `json:"counts"`

	// requested has those of counts that have finished, and are to be retried by hand.
	// +optional
	Requested outhook.DeliveryCounts `json:"requested,omitzero"`
}

// NewPeriods divides a time into n empty periods of equal length.
func NewPeriods(since, until time.Time, n int) []Period {
	periods := make([]Period, n)
	for i := range periods {
		periods[i].Start.Time = since.Add(until.Sub(since) / time.Duration(n) * time.Duration(i)).Truncate(time.Microsecond)
	}
	return periods
}

// RecordType is the kind and version of a WebhookRecord.
var RecordType = metav1.TypeMeta{APIVersion: GroupVersion.String(), Kind: "WebhookRecord"}

// RecordOf returns a delivery as a WebhookRecord. The two share their maps and lists.
func RecordOf(d *outhook.WebhookDelivery) *WebhookRecord {
	return &WebhookRecord{TypeMeta: RecordType, ObjectMeta: d.ObjectMeta, Spec: d.Spec, Status: d.Status}
}

// Delivery returns the record in the Go type of a WebhookDelivery, with its own kind. The two share their maps and lists.
func (r *WebhookRecord) Delivery() *outhook.WebhookDelivery {
	return &outhook.WebhookDelivery{TypeMeta: RecordType, ObjectMeta: r.ObjectMeta, Spec: r.Spec, Status: r.Status}
}
