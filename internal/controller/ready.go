package controller

import (
	"errors"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/client-go/tools/events"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/util/condition"
)

// ignoreStale drops the errors after which the watch brings a newer version of the object anyway.
func ignoreStale(err error) error {
	if apierrors.IsConflict(err) || apierrors.IsNotFound(err) {
		return nil
	}
	return err
}

// temporary are the problems that need no person: manifests may be applied in any order, and outages end.
var temporary = []string{
	v1alpha1.ReasonSecretNotFound, v1alpha1.ReasonUnknownEventType, v1alpha1.ReasonKindNotInstalled, v1alpha1.ReasonAPIServerError, v1alpha1.ReasonDatabaseUnavailable,
	v1alpha1.ReasonBrokerError, v1alpha1.ReasonConnectionError, v1alpha1.ReasonDNSError, v1alpha1.ReasonTimeout, v1alpha1.ReasonTableUnusable,
}

// setReady turns the outcome of a check into conditions. It returns any error that is no Problem.
func setReady(conditions *v1alpha1.Conditions, generation int64, now time.Time, outcome error) error {
	set := condition.Setter{Conditions: conditions, Generation: generation, Now: now}
	problem, isProblem := errors.AsType[*condition.Problem](outcome)
	switch {
	case outcome == nil:
		set.Ready(v1alpha1.ReasonConfigured, "the configuration works")
	case !isProblem:
		return outcome
	case slices.Contains(temporary, problem.Reason):
		set.Waiting(problem.Reason, problem.Message)
	default:
		set.Stalled(problem.Reason, problem.Message)
	}
	return nil
}

// announceReady records an Event when a problem comes, changes its kind or goes.
func announceReady(recorder events.EventRecorder, obj client.Object, before, after v1alpha1.Conditions) {
	switch was, is := condition.NotReady(before), condition.NotReady(after); {
	case is != nil && (was == nil || was.Reason != is.Reason):
		recorder.Eventf(obj, nil, corev1.EventTypeWarning, is.Reason, "Configure", "%s", is.Message)
	case is == nil && was != nil:
		recorder.Eventf(obj, nil, corev1.EventTypeNormal, v1alpha1.ReasonConfigured, "Configure", "the configuration works")
	}
}
