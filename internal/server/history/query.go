package history

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/selection"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/internal/store/database"
)

const (
	// maxPage is the most records in an answer, whatever its limit. kubectl asks for this many.
	maxPage = 500
	// maxTerms bounds the conditions of one list.
	maxTerms = 32
	// maxSubscriptions bounds its parameter subscription, and maxPeriods its parameter count.
	maxSubscriptions, maxPeriods = 1000, 200
)

// parseQuery reads the parameters of a list of records. Its Limit is zero if nothing can match.
func parseQuery(namespace string, params url.Values) (q database.Query, err error) {
	q = database.Query{Namespace: namespace, TypePrefix: params.Get(historyv1alpha1.ParamTypePrefix)}
	if q.CompletedSince, err = parseTime(params, historyv1alpha1.ParamCompletedSince); err != nil {
		return q, err
	}
	if q.OldestFirst, err = parseSwitch(params, historyv1alpha1.ParamOldestFirst); err != nil {
		return q, err
	}
	if q.OnePerEvent, err = parseSwitch(params, historyv1alpha1.ParamOnePerEvent); err != nil {
		return q, err
	}
	if q.AnyOf, q.EventKey = params[historyv1alpha1.ParamSubscription], params.Get(historyv1alpha1.ParamEventKey); len(q.AnyOf) > maxSubscriptions {
		return q, fmt.Errorf("a list takes at most %d subscriptions", maxSubscriptions)
	}
	for name, into := range map[string]*[]string{historyv1alpha1.ParamReason: &q.Reason.Is, historyv1alpha1.ParamNotReason: &q.Reason.IsNot} {
		for _, reason := range params[name] {
			*into = append(*into, strings.ToLower(reason))
		}
	}
	err = parseCommon(&q, params, map[string]*database.Match{
		"spec.subscription": &q.Subscription, "spec.event.type": &q.Type, "spec.event.id": &q.EventID, "spec.event.tenant": &q.Tenant, "status.phase": &q.Phase,
	})
	return q, err
}

// parseEventQuery is parseQuery for a list of events.
func parseEventQuery(namespace string, params url.Values) (q database.Query, err error) {
	q.Namespace = namespace
	err = parseCommon(&q, params, map[string]*database.Match{"spec.id": &q.EventID, "spec.type": &q.Type, "spec.tenant": &q.Tenant})
	return q, err
}

// parseEndpointQuery is parseQuery for a list of endpoints.
func parseEndpointQuery(namespace string, params url.Values) (q database.Query, err error) {
	q.Namespace = namespace
	err = parseCommon(&q, params, map[string]*database.Match{"spec.tenant": &q.Tenant, "status.failing": &q.Failing})
	if err == nil && (!q.Since.IsZero() || !q.Until.IsZero()) {
		err = errors.New("endpoints cannot be selected by since and until")
	}
	return q, err
}

// parseCommon reads what all lists take. selectable has the fields that can be selected by, besides the name and the namespace.
func parseCommon(q *database.Query, params url.Values, selectable map[string]*database.Match) (err error) {
	q.After, q.Limit = params.Get("continue"), maxPage
	if text := params.Get("limit"); text != "" {
		limit, err := strconv.Atoi(text)
		if err != nil || limit < 0 {
			return fmt.Errorf("limit is %.32q and must be a whole number", text)
		}
		q.Limit = min(cmp.Or(limit, maxPage), maxPage)
	}
	for name, into := range map[string]*time.Time{historyv1alpha1.ParamSince: &q.Since, historyv1alpha1.ParamUntil: &q.Until} {
		if *into, err = parseTime(params, name); err != nil {
			return err
		}
	}
	selectable["metadata.name"], selectable["metadata.namespace"] = &q.Name, &q.Namespaces
	if err := addFields(selectable, params.Get("fieldSelector")); err != nil {
		return err
	}

	var texts []string
	for _, m := range []database.Match{q.Namespaces, q.Name, q.Subscription, q.Phase, q.Type, q.Tenant, q.Reason} {
		texts = slices.Concat(texts, m.Is, m.IsNot)
	}
	if len(texts)+len(q.EventID.Is)+len(q.EventID.IsNot) > maxTerms {
		return fmt.Errorf("a list takes at most %d conditions", maxTerms)
	}
	if all := strings.Join(slices.Concat(texts, q.AnyOf, []string{q.TypePrefix, q.EventKey}), " "); strings.ContainsRune(all, 0) || !utf8.ValidString(all+strings.Join(slices.Concat(q.EventID.Is, q.EventID.IsNot), " ")) {
		return errors.New("a condition holds something that is not text")
	}

	// No kind has labels.
	selector, err := labels.Parse(params.Get("labelSelector"))
	if err == nil && !selector.Matches(labels.Set{}) {
		q.Limit = 0
	}
	return err
}

// parsePeriods reads the parameter count.
func parsePeriods(params url.Values, q database.Query) (int, error) {
	text := params.Get(historyv1alpha1.ParamCount)
	periods, err := strconv.Atoi(text)
	switch {
	case err != nil || periods < 1 || periods > maxPeriods:
		return 0, fmt.Errorf("count is %.32q and must be a number of periods, from 1 to %d", text, maxPeriods)
	case periods > 1 && (q.Since.IsZero() || !q.Until.After(q.Since)):
		return 0, errors.New("a count of several periods needs since, and a later until")
	}
	return periods, nil
}

func parseTime(params url.Values, name string) (time.Time, error) {
	text := params.Get(name)
	t, err := time.Parse(time.RFC3339, text)
	if err != nil && text != "" {
		return t, fmt.Errorf("%s is %.64q and must be a time such as 2026-01-15T10:30:00Z", name, text)
	}
	return t, nil
}

func parseSwitch(params url.Values, name string) (bool, error) {
	on, err := strconv.ParseBool(cmp.Or(params.Get(name), "false"))
	if err != nil {
		return false, fmt.Errorf("%s must be true or false", name)
	}
	return on, nil
}

func addFields(matches map[string]*database.Match, text string) error {
	selector, err := fields.ParseSelector(text)
	if err != nil {
		return err
	}
	for _, term := range selector.Requirements() {
		switch m := matches[term.Field]; {
		case m == nil:
			return fmt.Errorf("field label not supported: %.64q; there are %s", term.Field, strings.Join(slices.Sorted(maps.Keys(matches)), ", "))
		case term.Operator == selection.NotEquals:
			m.IsNot = append(m.IsNot, term.Value)
		default:
			m.Is = append(m.Is, term.Value)
		}
	}
	return nil
}
