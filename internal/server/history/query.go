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

// parseQuery reads the parameters of a list. Its Limit is zero if nothing can match.
func parseQuery(namespace string, params url.Values) (q database.Query, err error) {
	q = database.Query{Namespace: namespace, After: params.Get("continue"), TypePrefix: params.Get(historyv1alpha1.ParamTypePrefix), Limit: maxPage}
	if text := params.Get("limit"); text != "" {
		limit, err := strconv.Atoi(text)
		if err != nil || limit < 0 {
			return q, fmt.Errorf("limit is %.32q and must be a whole number", text)
		}
		q.Limit = min(cmp.Or(limit, maxPage), maxPage)
	}
	for name, into := range map[string]*time.Time{historyv1alpha1.ParamSince: &q.Since, historyv1alpha1.ParamUntil: &q.Until} {
		if text := params.Get(name); text != "" {
			if *into, err = time.Parse(time.RFC3339, text); err != nil {
				return q, fmt.Errorf("%s is %.64q and must be a time such as 2026-01-15T10:30:00Z", name, text)
			}
		}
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
	if err := addFields(&q, params.Get("fieldSelector")); err != nil {
		return q, err
	}

	var texts []string
	for _, m := range []database.Match{q.Namespaces, q.Name, q.Subscription, q.Phase, q.Type, q.Tenant, q.Reason} {
		texts = slices.Concat(texts, m.Is, m.IsNot)
	}
	if len(texts)+len(q.EventID.Is)+len(q.EventID.IsNot) > maxTerms {
		return q, fmt.Errorf("a list takes at most %d conditions", maxTerms)
	}
	if all := strings.Join(slices.Concat(texts, q.AnyOf, []string{q.TypePrefix, q.EventKey}), " "); strings.ContainsRune(all, 0) || !utf8.ValidString(all+strings.Join(slices.Concat(q.EventID.Is, q.EventID.IsNot), " ")) {
		return q, errors.New("a condition holds something that is not text")
	}

	// A record has no labels.
	selector, err := labels.Parse(params.Get("labelSelector"))
	if err == nil && !selector.Matches(labels.Set{}) {
		q.Limit = 0
	}
	return q, err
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

func parseSwitch(params url.Values, name string) (bool, error) {
	on, err := strconv.ParseBool(cmp.Or(params.Get(name), "false"))
	if err != nil {
		return false, fmt.Errorf("%s must be true or false", name)
	}
	return on, nil
}

func addFields(q *database.Query, text string) error {
	selector, err := fields.ParseSelector(text)
	if err != nil {
		return err
	}
	matches := map[string]*database.Match{
		"metadata.name": &q.Name, "metadata.namespace": &q.Namespaces,
		"spec.subscription": &q.Subscription, "spec.event.type": &q.Type, "spec.event.id": &q.EventID, "spec.event.tenant": &q.Tenant, "status.phase": &q.Phase,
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
