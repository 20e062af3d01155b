package cli

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/records"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/internal/util/request"
)

func (p *plugin) retryCommand() *cobra.Command {
	var s selection
	var dryRun bool
	cmd := &cobra.Command{
		Use:   "retry [DELIVERY...]",
		Short: "Send deliveries now; finished ones start their schedule again",
		Long: `Send deliveries now; finished ones start their schedule again.

Name them, or select them with flags. Without --phase or --reason, flags select Failed and DeadLetter ones.
Those that the receiver may not want, or may have already, need --reason FilterFailed, NotMatched or Restored.`,
		Example: `  kubectl outhook retry order-1042
  kubectl outhook retry --subscription billing --since 2d --dry-run`,
		ValidArgsFunction: p.completeNames("WebhookDelivery"),
		RunE: p.connected(func(ctx context.Context, names []string) (err error) {
			if (len(names) == 0) == (s == selection{}) {
				return errors.New("give either the names of deliveries, or flags that select them")
			}
			r := retrier{plugin: p, dryRun: dryRun}
			if r.request, err = p.newRequest(ctx); err != nil {
				return err
			}
			if len(names) > 0 {
				return r.named(ctx, names)
			}
			return r.selected(ctx, s)
		}),
	}
	p.addSelection(cmd, &s)
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "Only list them.")
	return cmd
}

// A retrier makes one request of many deliveries.
type retrier struct {
	*plugin
	request request.Request
	dryRun  bool
	// seen has the WebhookDeliveries that a selection has found, by name.
	seen map[string]*v1alpha1.WebhookDelivery
}

func (r retrier) report(name string) {
	if r.dryRun {
		r.printf("%s would be retried", name)
	} else {
		r.printf("%s will be retried", name)
	}
}

// selected retries the WebhookDeliveries and then the WebhookRecords, each oldest first.
func (r retrier) selected(ctx context.Context, s selection) error {
	byPosition := map[string]*v1alpha1.WebhookDelivery{}
	if err := r.each(ctx, s, func(d *v1alpha1.WebhookDelivery) {
		phase := d.Status.Phase
		if s.reason != "" || !slices.Contains(records.Unasked, condition.Reason(d.Status.Conditions)) && (s.phase != "" || phase == v1alpha1.PhaseFailed || phase == v1alpha1.PhaseDeadLetter) {
			// Only what tells whether it has changed is kept.
			seen := &v1alpha1.WebhookDelivery{ObjectMeta: metav1.ObjectMeta{Namespace: d.Namespace, Name: d.Name, UID: d.UID, ResourceVersion: d.ResourceVersion}}
			seen.Status.Phase, seen.Status.AttemptCount = phase, d.Status.AttemptCount
			byPosition[records.Position(d)] = seen
		}
	}); err != nil {
		return err
	}
	var names []string
	r.seen = map[string]*v1alpha1.WebhookDelivery{}
	for _, at := range slices.Sorted(maps.Keys(byPosition)) {
		names, r.seen[byPosition[at].Name] = append(names, byPosition[at].Name), byPosition[at]
	}
	objectsErr := r.named(ctx, names)
	done, err := r.selectedRecords(ctx, s)
	if err == nil && done+len(names) == 0 {
		r.notef("No deliveries to retry in namespace %s.", r.namespace)
	}
	return errors.Join(objectsErr, err)
}

// selectedRecords has the operator patch a page of records at a time.
func (r retrier) selectedRecords(ctx context.Context, s selection) (done int, err error) {
	params := s.params()
	params.Set(historyv1alpha1.ParamOldestFirst, "true")
	if s.reason == "" {
		params[historyv1alpha1.ParamNotReason] = records.Unasked
	}
	if s.reason == "" && s.phase == "" {
		params.Set("fieldSelector", strings.TrimPrefix(params.Get("fieldSelector")+","+records.GivenUp, ","))
	}
	if r.dryRun {
		params.Set("dryRun", metav1.DryRunAll)
	}
	progress := r.progress("done", -1)
	err = r.records.eachPage(ctx, params, r.request.Patch(v1alpha1.RetryAnnotation), func(found []*v1alpha1.WebhookDelivery) bool {
		for _, d := range found {
			r.report(d.Name)
		}
		done += len(found)
		progress(done)
		return true
	})
	if err != nil {
		return done, fmt.Errorf("stopped after %d: %w", done, err)
	}
	r.progress("done", done)(done)
	return done, nil
}

func (r retrier) named(ctx context.Context, names []string) error {
	missing, progress := 0, r.progress("done", len(names))
	for i, name := range names {
		switch err := r.one(ctx, name); {
		case apierrors.IsNotFound(err):
			missing++
			r.notef("warning: %v", err)
		case err != nil:
			return fmt.Errorf("stopped after %d of %d: %w", i, len(names), err)
		default:
			r.report(name)
		}
		progress(i + 1)
	}
	if missing > 0 {
		return fmt.Errorf("%d of %d deliveries were not found", missing, len(names))
	}
	return nil
}

func (r retrier) one(ctx context.Context, name string) (err error) {
	if r.dryRun {
		_, err = r.delivery(ctx, name)
		return err
	}
	if seen := r.seen[name]; seen != nil {
		_, err = records.RetryObject(ctx, r.client, seen, r.request)
		return err
	}
	err = r.annotate(ctx, &v1alpha1.WebhookDelivery{ObjectMeta: metav1.ObjectMeta{Namespace: r.namespace, Name: name}}, v1alpha1.RetryAnnotation, r.request)
	_, err = r.records.orRecord(ctx, err, name, r.request.Patch(v1alpha1.RetryAnnotation))
	return err
}
