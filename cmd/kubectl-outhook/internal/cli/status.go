package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/fields"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/config"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/internal/util/text"
)

// A report is how one subscription is doing.
type report struct {
	Name          string       `json:"name"`
	Tenant        string       `json:"tenant,omitempty"`
	Health        string       `json:"health"`
	Backlog       int64        `json:"backlog"`
	GivenUp       int64        `json:"givenUp"`
	LastSuccessAt *metav1.Time `json:"lastSuccessAt,omitempty"`
	LastError     string       `json:"lastError,omitempty"`
	LastErrorAt   *metav1.Time `json:"lastErrorAt,omitempty"`
	// LastErrorIsOld says that an attempt has succeeded since, or that the subscription was resumed.
	LastErrorIsOld bool     `json:"lastErrorIsOld,omitempty"`
	Advice         []string `json:"advice,omitempty"`
}

func (p *plugin) statusCommand() *cobra.Command {
	var output, tenant string
	var failing bool
	cmd := &cobra.Command{
		Use:   "status [SUBSCRIPTION]",
		Short: "Show each subscription's health, backlog and last error, and what to do",
		Example: `  kubectl outhook status --tenant acme
  kubectl outhook status --failing`,
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: p.completeSubscriptions(),
		RunE: p.connected(func(ctx context.Context, args []string) error {
			subs, err := p.reportedOn(ctx, args, tenant, failing)
			if err != nil {
				return err
			}
			cfg, err := p.config(ctx)
			if err != nil {
				return err
			}
			reports := make([]report, len(subs))
			for i := range subs {
				reports[i] = reportOn(&subs[i], cfg)
			}
			if output != "" {
				return encode(p.Out, output, reports)
			}
			return p.printReports(reports)
		}),
	}
	cmd.Flags().StringVar(&tenant, "tenant", "", "Only this tenant's subscriptions, and its endpoints in the portal.")
	cmd.Flags().BoolVar(&failing, "failing", false, "Only the subscriptions and the endpoints that are failing, or disabled for that.")
	addOutput(cmd, &output)
	return cmd
}

// reportedOn returns endpoints only if they are asked for, since there can be very many.
func (p *plugin) reportedOn(ctx context.Context, names []string, tenant string, failing bool) ([]v1alpha1.WebhookSubscription, error) {
	if len(names) > 0 && (tenant != "" || failing) {
		return nil, errors.New("give either a name, or flags that select")
	} else if len(names) > 0 {
		sub, err := p.subscriptionOrEndpoint(ctx, names[0])
		if err != nil {
			return nil, err
		}
		return []v1alpha1.WebhookSubscription{*sub}, nil
	}
	var subs v1alpha1.WebhookSubscriptionList
	if err := p.client.List(ctx, &subs, client.InNamespace(p.namespace)); err != nil || tenant == "" && !failing {
		return subs.Items, err
	}
	selector := fields.Set{}
	if tenant != "" {
		selector["spec.tenant"] = tenant
	}
	if failing {
		selector["status.failing"] = "true"
	}
	endpoints, err := p.records.endpoints(ctx, selector, 0)
	return append(slices.DeleteFunc(subs.Items, func(sub v1alpha1.WebhookSubscription) bool {
		return tenant != "" && sub.Spec.Tenant != tenant || failing && !customer.IsFailing(&sub)
	}), endpoints...), err
}

func reportOn(sub *v1alpha1.WebhookSubscription, cfg *config.Config) report {
	status := sub.Status
	r := report{
		Name: sub.Name, Tenant: sub.Spec.Customer(), Health: "Healthy", Backlog: status.Deliveries.Backlog(), GivenUp: status.Deliveries.Failed + status.Deliveries.DeadLetter,
		LastSuccessAt: status.LastSuccessAt, LastError: status.LastError, LastErrorAt: status.LastFailureAt,
		LastErrorIsOld: status.LastError != "" && status.ConsecutiveFailures == 0,
	}
	advise := func(format string, args ...any) { r.Advice = append(r.Advice, fmt.Sprintf(format, args...)) }
	where := sub.Name + " -n " + sub.Namespace

	switch problem := condition.NotReady(status.Conditions); {
	case status.ObservedGeneration != sub.Generation:
		r.Health = "Unknown"
		advise("the operator has not seen the latest change; if this lasts, check that it runs")
	case problem != nil:
		r.Health = problem.Reason
		advise("%s", problem.Message)
	case cfg.Suspend:
		r.Health = v1alpha1.ReasonSuspended
		advise("all sending is suspended in the WebhookConfig")
	case sub.Spec.Suspend:
		r.Health = v1alpha1.ReasonSuspended
		advise("to send again: %s", howToResume(sub))
	case status.Suspended && sub.Spec.Customer() != "":
		r.Health = v1alpha1.ReasonSuspended
		advise("tenant %s is suspended in its WebhookTenant", sub.Spec.Tenant)
	case isHeld(sub):
		r.Health = "Held"
		advise("%s", heldAdvice(sub))
	case meta.IsStatusConditionFalse(status.Conditions, v1alpha1.ConditionDelivering):
		r.Health = "Failing"
		advise("%d attempts in a row have failed; mend the receiver, then: kubectl outhook test %s", status.ConsecutiveFailures, where)
	}
	for _, warning := range []string{v1alpha1.ConditionStranded, v1alpha1.ConditionPrunedEarly} {
		if found := meta.FindStatusCondition(status.Conditions, warning); found != nil {
			advise("%s", found.Message)
		}
	}
	if limited := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionLimited); limited != nil && limited.Reason != v1alpha1.ReasonBacklogFull {
		advise("new events are not queued for it, because %s", limited.Message)
	} else if limited != nil || status.Store != v1alpha1.StoreDatabase && r.Backlog >= cfg.BacklogLimit(sub) {
		advise("the backlog is full, so new events are not queued for it; raise backlog.limit if it cannot drain")
	}
	if r.GivenUp > 0 {
		advise("to send the %d that were given up on again: kubectl outhook retry --subscription %s", r.GivenUp, where)
	}
	if status.FilterErrors > 0 {
		advise("the filter has failed on %d events, last on %s", status.FilterErrors, status.LastFilterError)
		advise("to list those events: kubectl outhook history --reason FilterFailed --subscription %s", where)
	}
	if status.SkippedEvents > 0 {
		advise("it has gone without %d events, for which it had no room", status.SkippedEvents)
	}
	return r
}

func isHeld(sub *v1alpha1.WebhookSubscription) bool {
	return sub.Status.HeldUntil != nil && sub.Status.HeldUntil.After(time.Now())
}

func heldAdvice(sub *v1alpha1.WebhookSubscription) string {
	return fmt.Sprintf("the receiver has asked for a pause until %s; to send before then: %s", timestamp(sub.Status.HeldUntil), howToResume(sub))
}

func (p *plugin) printReports(reports []report) error {
	if len(reports) == 0 {
		p.notef("No subscriptions found in namespace %s.", p.namespace)
		return nil
	}
	// The column TENANT is there only if it has any.
	first := 1
	if slices.ContainsFunc(reports, func(r report) bool { return r.Tenant != "" }) {
		first = 0
	}
	t := p.table([]string{"TENANT", "NAME", "HEALTH", "BACKLOG", "GIVEN UP", "LAST SUCCESS", "LAST ERROR"}[first:]...)
	for _, r := range reports {
		lastError := cmp.Or(r.LastError, "-")
		if r.LastErrorIsOld {
			lastError = fmt.Sprintf("(old, from %s) %s", timestamp(r.LastErrorAt), lastError)
		}
		t.row([]string{cmp.Or(r.Tenant, "-"), r.Name, r.Health, fmt.Sprint(r.Backlog), fmt.Sprint(r.GivenUp), timestamp(r.LastSuccessAt), lastError}[first:]...)
	}
	if err := t.Flush(); err != nil {
		return err
	}
	for _, r := range reports {
		if len(r.Advice) > 0 {
			p.printf("\n%s:", r.Name)
		}
		for _, advice := range r.Advice {
			p.printf("  %s", text.Line(advice, 2048))
		}
	}
	return nil
}
