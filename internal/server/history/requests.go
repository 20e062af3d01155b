package history

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event/own"
	"github.com/outhook/outhook/internal/records"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/internal/util/request"
	"github.com/outhook/outhook/internal/util/text"
)

// eraseBatch is the most events that one request erases.
const eraseBatch = 200

func readBody[T records.ReplayRequest | records.Erasure | records.Adoption | records.Test](c call) (body T, err error) {
	if c.URL.Query().Has("dryRun") {
		return body, apierrors.NewBadRequest(c.Resource + " do not take the parameter dryRun")
	}
	decoder := json.NewDecoder(io.LimitReader(c.Body, maxPatchBytes))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&body); err != nil {
		return body, apierrors.NewBadRequest("the body cannot be read: " + err.Error())
	}
	return body, nil
}

// request returns a new one in the caller's name.
func (c call) request() string {
	return text.Line(string(request.New(c.user.Username)), maxRequestBytes)
}

func (a *API) startReplay(c call) (any, error) {
	r, err := readBody[records.ReplayRequest](c)
	if err != nil {
		return nil, err
	}
	key := types.NamespacedName{Namespace: c.Namespace, Name: r.Subscription}
	target, err := a.Replayer.Target(c.Context(), key)
	until := cmp.Or(r.Until, a.Database.Clock.Now().Add(time.Microsecond))
	switch {
	case err != nil:
		return nil, apierrors.NewBadRequest(fmt.Sprintf("nothing can be replayed to %.253q: %v", r.Subscription, err))
	case !r.Since.Before(until):
		return nil, apierrors.NewBadRequest("since must be before until, and in the past")
	}
	err = a.Database.StartReplay(c.Context(), target.WebhookSubscription, r.Since, until, r.All, c.request())
	if errors.Is(err, database.ErrReplaying) {
		return nil, apierrors.NewConflict(c.resource(), r.Subscription, err)
	} else if err != nil {
		return nil, err
	}
	return a.showReplay(c, key)
}

// replay answers with a subscription's latest. To delete that stops it.
func (a *API) replay(c call) (any, error) {
	return a.showReplay(c, types.NamespacedName{Namespace: c.Namespace, Name: c.Name})
}

func (a *API) showReplay(c call, key types.NamespacedName) (any, error) {
	r, err := a.Database.LatestReplay(c.Context(), key, c.Verb == "delete")
	if err != nil {
		return nil, err
	} else if r == nil {
		return nil, apierrors.NewNotFound(c.resource(), key.Name)
	}
	shown := records.Replay{State: r.State, Events: r.Events, Checked: r.Checked, Queued: r.Queued}
	if r.State != "Running" {
		return shown, nil
	}
	target, err := a.Replayer.Target(c.Context(), key)
	shown.Waiting = target.Waiting
	if err != nil {
		shown.Waiting = err.Error()
	}
	return shown, nil
}

func (a *API) erase(c call) (any, error) {
	e, err := readBody[records.Erasure](c)
	if err != nil {
		return nil, err
	}
	q := database.Query{Namespace: c.Namespace, After: e.Continue, Limit: eraseBatch}
	switch {
	case (e.Name == "") == (e.Tenant == "") || text.Line(e.Name+e.Tenant, 256) != e.Name+e.Tenant:
		return nil, apierrors.NewBadRequest("an erasure needs either the name of an event or a tenant")
	case e.Name != "":
		q.Name.Is = []string{e.Name}
	default:
		q.Tenant.Is = []string{e.Tenant}
	}
	events, err := a.Database.ListEvents(c.Context(), q)
	if err != nil {
		return nil, badCursor(err)
	}
	erased := records.Erased{Stranded: a.Database.HasStranded(c.Namespace)}
	if len(events) == eraseBatch {
		erased.Continue = events[len(events)-1].Position.String()
	}
	events = slices.DeleteFunc(events, func(e database.EventRow) bool { return metav1.HasAnnotation(e.ObjectMeta, v1alpha1.ErasedAnnotation) })
	erased.Events = len(events)
	if e.DryRun || len(events) == 0 {
		return erased, nil
	}
	return erased, a.Database.EraseEvents(c.Context(), events, c.request())
}

func (a *API) adopt(c call) (any, error) {
	wanted, err := readBody[records.Adoption](c)
	if err != nil {
		return nil, err
	}
	var adopted records.Adopted
	adopted.Done, err = a.Database.Adopt(c.Context(), wanted.Namespace)
	adopted.Records, adopted.Left = a.Database.RecordsByNamespace()
	for _, counts := range []map[string]int64{adopted.Records, adopted.Left} {
		maps.DeleteFunc(counts, func(namespace string, n int64) bool {
			return n == 0 || wanted.Namespace != "" && wanted.Namespace != namespace
		})
	}
	return adopted, err
}

// test sends a customer's endpoint a test event.
func (a *API) test(c call) (any, error) {
	t, err := readBody[records.Test](c)
	if err != nil {
		return nil, err
	}
	endpoint, err := a.Database.Endpoint(c.Context(), types.NamespacedName{Namespace: c.Namespace, Name: text.Line(t.Endpoint, 253)})
	if endpoint == nil {
		return nil, cmp.Or[error](err, apierrors.NewNotFound(groupVersion.WithResource(historyv1alpha1.Endpoints).GroupResource(), t.Endpoint))
	}
	name, err := a.Events.Publisher.PublishTest(c.Context(), endpoint, own.Test(endpoint, request.Request(c.request())))
	return records.Tested{Record: name}, err
}
