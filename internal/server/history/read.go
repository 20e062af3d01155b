package history

import (
	"context"
	"errors"
	"strings"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/delivery"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/internal/util/condition"
)

// maxPageBytes bounds the payloads in one answer.
const maxPageBytes = 4 << 20

func (a *API) get(c call) (any, error) {
	row, err := a.Database.Get(c.Context(), c.Namespace, c.Name)
	if err != nil {
		return nil, err
	}
	return a.presentOne(c, row)
}

func (a *API) list(c call) (any, error) {
	if c.URL.Query().Has(historyv1alpha1.ParamCount) {
		return a.count(c)
	}
	rows, next, err := a.page(c, "")
	if err != nil {
		return nil, err
	}
	return a.presentPage(c, rows, next)
}

func (a *API) count(c call) (any, error) {
	q, err := a.query(c)
	if err != nil {
		return nil, err
	}
	periods, err := parsePeriods(c.URL.Query(), q)
	if err != nil {
		return nil, apierrors.NewBadRequest(err.Error())
	}
	list := recordKind.renderList(nil, metav1.ListMeta{}, whole, "").(*historyv1alpha1.WebhookRecordList)
	if list.Periods = historyv1alpha1.NewPeriods(q.Since, q.Until, periods); q.Limit > 0 {
		list.Periods, err = a.Database.Count(c.Context(), q, periods)
	}
	if errors.Is(err, database.ErrTooMany) || errors.Is(err, database.ErrCursor) {
		return nil, apierrors.NewBadRequest(err.Error())
	}
	return list, err
}

func (a *API) query(c call) (database.Query, error) {
	q, err := parseQuery(c.Namespace, c.URL.Query())
	if err != nil {
		return q, apierrors.NewBadRequest(err.Error())
	}
	if len(q.Reason.Is)+len(q.Reason.IsNot) > 0 {
		q.Held = a.heldByReason(c.Context(), c.Namespace)
	}
	return q, nil
}

// page returns the records that a call selects, and the cursor for the next page if there is one. For a request to retry, it leaves out those that have it or cannot take it.
func (a *API) page(c call, retry string) (rows []database.Row, next string, err error) {
	q, err := a.query(c)
	if err != nil || q.Limit == 0 {
		return nil, "", err
	}
	limit := q.Limit
	q.Limit, q.NotRequested = limit+1, retry
	rows, err = a.Database.List(c.Context(), q)
	if len(rows) > limit {
		rows, next = rows[:limit], rows[limit-1].Position.String()
	}
	return rows, next, badCursor(err)
}

// badCursor makes that error the caller's fault, and returns any other as it is.
func badCursor(err error) error {
	if errors.Is(err, database.ErrCursor) {
		return apierrors.NewBadRequest("continue: " + err.Error())
	}
	return err
}

func (a *API) presentOne(c call, row database.Row) (any, error) {
	as, withData, err := a.formOf(c)
	if err == nil {
		err = a.complete(c.Context(), []database.Row{row}, withData)
	}
	return recordKind.renderOne(recordItem(row), as, includePolicy(c)), err
}

// presentPage ends a page early if its payloads are large, unless each of its records has just been changed.
func (a *API) presentPage(c call, rows []database.Row, next string) (any, error) {
	as, withData, err := a.formOf(c)
	if err != nil {
		return nil, err
	}
	withData = withData && c.Verb != "patch"
	for i, size := 0, 0; withData && i < len(rows)-1; i++ {
		if size += rows[i].EventSize; size > maxPageBytes {
			rows, next = rows[:i+1], rows[i].Position.String()
		}
	}
	for _, row := range rows {
		metav1.SetMetaDataAnnotation(&row.ObjectMeta, historyv1alpha1.PositionAnnotation, row.Position.String())
	}
	err = a.complete(c.Context(), rows, withData)
	return recordKind.renderList(itemsOf(rows, recordItem), metav1.ListMeta{Continue: next}, as, includePolicy(c)), err
}

func includePolicy(c call) metav1.IncludeObjectPolicy {
	return metav1.IncludeObjectPolicy(c.URL.Query().Get("includeObject"))
}

func (a *API) formOf(c call) (as form, withData bool, err error) {
	omit, err := parseSwitch(c.URL.Query(), historyv1alpha1.ParamOmitData)
	if err != nil {
		return whole, false, apierrors.NewBadRequest(err.Error())
	}
	_, as, err = a.negotiate(c.Request)
	return as, !omit && (as == whole || as == table && includePolicy(c) == metav1.IncludeObject), err
}

// complete says why Pending records wait, and reads the payloads.
func (a *API) complete(ctx context.Context, rows []database.Row, withData bool) error {
	reasons := map[store.Key]*condition.Problem{}
	for _, row := range rows {
		if own := condition.Reason(row.Status.Conditions); row.Status.Phase != v1alpha1.PhasePending || own == v1alpha1.ReasonNotMatched || own == v1alpha1.ReasonScheduled {
			continue
		}
		why, known := reasons[row.Key]
		if !known {
			why = a.whyPending(ctx, row.Key.NamespacedName)
			reasons[row.Key] = why
		}
		if why != nil {
			row.Status = delivery.Held(delivery.From(row.WebhookDelivery), why)
		}
	}
	if !withData || len(rows) == 0 {
		return nil
	}
	return a.Database.AddData(ctx, rows)
}

// whyPending returns what holds all of a subscription's Pending records, or nil. It is not written to each of them,
// because to suspend a subscription would then cost a million writes.
func (a *API) whyPending(ctx context.Context, key types.NamespacedName) *condition.Problem {
	sub := &v1alpha1.WebhookSubscription{}
	if a.Cache.Get(ctx, key, sub, client.UnsafeDisableDeepCopy) != nil {
		if sub, _ = a.Database.Endpoint(ctx, key); sub == nil {
			return nil
		}
	}
	_, err := a.Resolver.Open(ctx, sub, a.Resolver.Config(ctx), 0)
	why, blocked := errors.AsType[*condition.Problem](err)
	if !blocked && sub.Spec.Ordering == v1alpha1.OrderingFIFO {
		return delivery.InLine
	}
	return why
}

func (a *API) heldByReason(ctx context.Context, namespace string) map[string][]database.Summary {
	held := map[string][]database.Summary{}
	for _, summary := range a.Database.Summaries() {
		if summary.Counts.Pending == 0 || namespace != "" && summary.Namespace != namespace {
			continue
		}
		if why := a.whyPending(ctx, summary.NamespacedName); why != nil {
			held[strings.ToLower(why.Reason)] = append(held[strings.ToLower(why.Reason)], summary)
		}
	}
	return held
}
