package cli

import (
	"context"
	"errors"
	"maps"
	"net/url"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"k8s.io/apimachinery/pkg/fields"
	"sigs.k8s.io/controller-runtime/pkg/client"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/store/kubernetes"
	"github.com/outhook/outhook/internal/util/condition"
)

// A selection narrows down a namespace's deliveries.
type selection struct {
	subscription, phase, reason, eventType, eventID, tenant string
	since, until                                            moment
}

func (p *plugin) addSelection(cmd *cobra.Command, s *selection) {
	flags := cmd.Flags()
	flags.StringVar(&s.subscription, "subscription", "", "Only this subscription's deliveries.")
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("subscription", p.completeSubscriptions()))
	addChoice(cmd, &s.phase, "phase", "", "Only those in this phase.", "Pending", "InFlight", "Retrying", "Succeeded", "Failed", "DeadLetter")
	flags.StringVar(&s.reason, "reason", "", "Only those that are not Ready for this reason, such as FilterFailed or Expired.")
	flags.StringVar(&s.eventType, "type", "", "Only this event type, or a prefix that ends in *.")
	flags.StringVar(&s.eventID, "id", "", "Only the event that was published with this id, or through the portal with this eventId.")
	flags.StringVar(&s.tenant, "tenant", "", "Only this tenant's events.")
	flags.Var(&s.since, "since", "Only those created at or after this time: 2h (ago), 2026-01-15 (UTC) or RFC 3339.")
	flags.Var(&s.until, "until", "Only those created before this time.")
}

// fields returns what a field selector can say of a selection, and the start of the type if that has a wildcard.
func (s selection) fields() (_ fields.Selector, typePrefix string) {
	set := fields.Set{"spec.subscription": s.subscription, "status.phase": s.phase, "spec.event.id": s.eventID, "spec.event.tenant": s.tenant}
	typePrefix, wildcard := strings.CutSuffix(s.eventType, "*")
	if !wildcard {
		set["spec.event.type"], typePrefix = s.eventType, ""
	}
	maps.DeleteFunc(set, func(_, value string) bool { return value == "" })
	return fields.SelectorFromSet(set), typePrefix
}

// params returns those that have the database make a selection. They leave the payloads out.
func (s selection) params() url.Values {
	selector, typePrefix := s.fields()
	params := url.Values{
		"fieldSelector": {selector.String()}, historyv1alpha1.ParamTypePrefix: {typePrefix}, historyv1alpha1.ParamReason: {s.reason},
		historyv1alpha1.ParamSince: {s.since.String()}, historyv1alpha1.ParamUntil: {s.until.String()}, historyv1alpha1.ParamOmitData: {"true"},
	}
	maps.DeleteFunc(params, func(_ string, values []string) bool { return values[0] == "" })
	return params
}

// each visits the selected WebhookDeliveries, in no useful order.
func (p *plugin) each(ctx context.Context, s selection, visit func(*v1alpha1.WebhookDelivery)) error {
	selector, typePrefix := s.fields()
	check := func(d *v1alpha1.WebhookDelivery) {
		if created := d.CreationTimestamp.Time; strings.HasPrefix(string(d.Spec.Event.Type), typePrefix) &&
			(s.reason == "" || strings.EqualFold(s.reason, condition.Reason(d.Status.Conditions))) &&
			!created.Before(s.since.Time) && (s.until.IsZero() || created.Before(s.until.Time)) {
			visit(d)
		}
	}
	err := p.eachMatching(ctx, selector, check)
	if err != nil || s.eventID == "" {
		return err
	}
	// The API server cannot select by an eventId, but only a tenant's event has one.
	id := s.eventID
	s.eventID = ""
	selector, _ = s.fields()
	selector = fields.AndSelectors(fields.OneTermNotEqualSelector("spec.event.tenant", ""), fields.OneTermNotEqualSelector("spec.event.id", id), selector)
	return p.eachMatching(ctx, selector, func(d *v1alpha1.WebhookDelivery) {
		if event.PortalID(d.Spec.Event.Extensions.Map()) == id {
			check(d)
		}
	})
}

func (p *plugin) eachMatching(ctx context.Context, selector fields.Selector, visit func(*v1alpha1.WebhookDelivery)) error {
	_, err := kubernetes.Each(ctx, p.client, visit, client.InNamespace(p.namespace), client.MatchingFieldsSelector{Selector: selector})
	return err
}

// A moment is a flag that takes a time, a date, or how long ago.
type moment struct{ time.Time }

func (*moment) Type() string { return "time" }

func (m *moment) String() string {
	if m.IsZero() {
		return ""
	}
	return m.UTC().Format(time.RFC3339Nano)
}

func (m *moment) Set(value string) (err error) {
	if ago, err := v1alpha1.ParseDuration(value); err == nil {
		m.Time = time.Now().Add(-ago.Value())
		return nil
	}
	if m.Time, err = time.Parse(time.DateOnly, value); err != nil {
		if m.Time, err = event.ParseTime(value); err != nil {
			return errors.New("must be a duration such as 2h or 7d, a date such as 2026-01-15, or a time such as 2026-01-15T10:30:00Z")
		}
	}
	return nil
}
