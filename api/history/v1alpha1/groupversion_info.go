// Package v1alpha1 is the history.outhook.dev/v1alpha1 API. The operator serves it from its database, if it has one.
//
// +kubebuilder:object:generate=true
// +groupName=history.outhook.dev
package v1alpha1

import (
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
)

// GroupVersion names this API.
var GroupVersion = schema.GroupVersion{Group: "history.outhook.dev", Version: "v1alpha1"}

// The resources of this API.
const (
	// Records are the WebhookRecords.
	Records = "webhookrecords"
	// Events are the WebhookEvents. It also takes a POST as the publish API does, from those who have a kubeconfig.
	Events = "webhookevents"
	// Endpoints are the WebhookEndpoints.
	Endpoints = "webhookendpoints"
	// Replays, Erasures, Tests and Adoptions are for kubectl outhook. They have no kind, and matter only for permissions.
	Replays   = "replays"
	Erasures  = "erasures"
	Tests     = "tests"
	Adoptions = "adoptions"
)

// A list of records takes these parameters, besides the usual ones.
const (
	// ParamSince and ParamUntil bound the time of creation, in RFC 3339. The first is inclusive.
	ParamSince = "since"
	ParamUntil = "until"
	// ParamCompletedSince selects the records that have finished at or after a time.
	ParamCompletedSince = "completedSince"
	// ParamReason is the reason for which a record is not Ready.
	ParamReason = "reason"
	// ParamNotReason, which may be repeated, leaves out the records with that reason.
	ParamNotReason = "notReason"
	// ParamTypePrefix is the start of the event's type.
	ParamTypePrefix = "typePrefix"
	// ParamOldestFirst, if true, turns the order round.
	ParamOldestFirst = "oldestFirst"
	// ParamOmitData, if true, leaves the payloads out.
	ParamOmitData = "omitData"
	// ParamSubscription, which may be repeated, selects the records of any of these subscriptions.
	ParamSubscription = "subscription"
	// ParamEventKey selects the records of one event, by the id that a subscription to all tenants gets.
	ParamEventKey = "eventKey"
	// ParamOnePerEvent, if true, gives only one of the records that an event has for the selected subscriptions.
	ParamOnePerEvent = "onePerEvent"
	// ParamCount gives no records, but their numbers in so many periods. More than one needs ParamSince and ParamUntil.
	ParamCount = "count"
)

// PositionAnnotation is on each record of a list. As the parameter continue, it gives the records after that one.
const PositionAnnotation = "history.outhook.dev/position"

// AddToScheme registers the kinds of this API.
func AddToScheme(scheme *runtime.Scheme) error {
	scheme.AddKnownTypes(GroupVersion, &WebhookRecord{}, &WebhookRecordList{}, &WebhookEvent{}, &WebhookEventList{}, &WebhookEndpoint{}, &WebhookEndpointList{})
	metav1.AddToGroupVersion(scheme, GroupVersion)
	return nil
}
