package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	apierrors "k8s.io/apimachinery/pkg/api/errors"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/records"
)

type historyOptions struct {
	selection
	limit          int
	cursor, output string
}

func (p *plugin) historyCommand() *cobra.Command {
	var o historyOptions
	cmd := &cobra.Command{
		Use:   "history [DELIVERY]",
		Short: "List deliveries, newest first, or show one's attempts",
		Example: `  kubectl outhook history --subscription billing --phase DeadLetter --since 2d
  kubectl outhook history order-1042`,
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: p.completeNames("WebhookDelivery"),
		RunE: p.connected(func(ctx context.Context, args []string) error {
			switch {
			case len(args) == 0:
				return p.history(ctx, o)
			case o.selection != selection{} || o.cursor != "":
				return errors.New("give either a delivery's name or flags that select deliveries")
			default:
				return p.timeline(ctx, args[0], o.output)
			}
		}),
	}
	p.addSelection(cmd, &o.selection)
	cmd.Flags().IntVar(&o.limit, "limit", 50, "The size of a page, or 0 for all.")
	cmd.Flags().StringVar(&o.cursor, "continue", "", "Show the page after the one that printed this value.")
	addOutput(cmd, &o.output)
	return cmd
}

// cursorPattern matches a position among the WebhookDeliveries, and one among the WebhookRecords.
var cursorPattern = regexp.MustCompile(`^(\d{11}\.\d{20}\.[^_]+)?(?:_([\d.]+))?$`)

// history merges the newest deliveries of both stores.
func (p *plugin) history(ctx context.Context, o historyOptions) error {
	cursor := cursorPattern.FindStringSubmatch(o.cursor)
	if o.limit < 0 || cursor == nil {
		return errors.New("--limit must not be negative, and --continue takes the value that the page before printed")
	}
	objects, older, err := p.newestDeliveries(ctx, o, cursor[1])
	if err != nil {
		return err
	}
	rows, incomplete := p.newestRecords(ctx, o, cursor[2])
	if apierrors.IsForbidden(incomplete) {
		p.notef("warning: only WebhookDeliveries are shown: %v", incomplete)
		incomplete = nil
	}

	page := &v1alpha1.WebhookDeliveryList{Items: []v1alpha1.WebhookDelivery{}}
	for len(objects)+len(rows) > 0 && (o.limit == 0 || len(page.Items) < o.limit) {
		if len(rows) == 0 || len(objects) > 0 && records.Position(objects[0]) > records.Position(rows[0]) {
			page.Items, cursor[1], objects = append(page.Items, *objects[0]), records.Position(objects[0]), objects[1:]
		} else {
			page.Items, cursor[2], rows = append(page.Items, *rows[0]), rows[0].Annotations[historyv1alpha1.PositionAnnotation], rows[1:]
		}
	}
	if older += len(objects); older+len(rows) > 0 {
		amount := "Others are"
		if page.Continue = strings.TrimSuffix(cursor[1]+"_"+cursor[2], "_"); len(rows) == 0 {
			amount = strconv.Itoa(older)
		}
		defer p.notef("%s older: add --continue %s", amount, page.Continue)
	}
	if o.output != "" {
		err = p.printObjects(o.output, page)
	} else if len(page.Items) > 0 || incomplete == nil {
		err = p.printDeliveries(page.Items)
	}
	// What Kubernetes has is shown even while the database is away.
	return cmp.Or(err, incomplete)
}

// newestDeliveries returns a page of the WebhookDeliveries before a position, and how many older ones there are.
func (p *plugin) newestDeliveries(ctx context.Context, o historyOptions, before string) (_ []*v1alpha1.WebhookDelivery, older int, err error) {
	// The API server lists by name, so all are read, and only the newest are kept.
	type entry struct {
		position string
		delivery *v1alpha1.WebhookDelivery
	}
	var newest []entry
	trim := func() {
		slices.SortFunc(newest, func(a, b entry) int { return strings.Compare(b.position, a.position) })
		kept := min(len(newest), cmp.Or(o.limit, len(newest)))
		newest, older = newest[:kept], older+len(newest)-kept
	}
	err = p.each(ctx, o.selection, func(d *v1alpha1.WebhookDelivery) {
		if at := records.Position(d); before == "" || at < before {
			if newest = append(newest, entry{at, new(*d)}); o.limit > 0 && len(newest) >= 2*o.limit {
				trim()
			}
		}
	})
	trim()
	page := make([]*v1alpha1.WebhookDelivery, len(newest))
	for i, e := range newest {
		page[i] = e.delivery
	}
	return page, older, err
}

// newestRecords returns a page of the WebhookRecords after a position, and at least one more if there is one.
func (p *plugin) newestRecords(ctx context.Context, o historyOptions, after string) (rows []*v1alpha1.WebhookDelivery, err error) {
	params := o.params()
	params.Set("continue", after)
	params.Set(historyv1alpha1.ParamOmitData, strconv.FormatBool(o.output == ""))
	if o.limit > 0 {
		params.Set("limit", strconv.Itoa(o.limit+1))
	}
	err = p.records.eachPage(ctx, params, nil, func(found []*v1alpha1.WebhookDelivery) bool {
		rows = append(rows, found...)
		return o.limit == 0 || len(rows) <= o.limit
	})
	return rows, err
}

func (p *plugin) printDeliveries(deliveries []v1alpha1.WebhookDelivery) error {
	if len(deliveries) == 0 {
		p.notef("No deliveries found in namespace %s.", p.namespace)
		return nil
	}
	columns := []string{"NAME", "SUBSCRIPTION", "EVENT", "PHASE", "ATTEMPTS", "CODE", "CREATED"}
	if slices.ContainsFunc(deliveries, func(d v1alpha1.WebhookDelivery) bool { return d.Spec.Event.Tenant != "" }) {
		columns = append(columns, "TENANT")
	}
	t := p.table(columns...)
	for _, d := range deliveries {
		t.row([]string{
			d.Name, string(d.Spec.Subscription), string(d.Spec.Event.Type), string(d.Status.Phase),
			number(d.Status.AttemptCount), number(d.Status.LastStatusCode), timestamp(&d.CreationTimestamp), cmp.Or(string(d.Spec.Event.Tenant), "-"),
		}[:len(columns)]...)
	}
	return t.Flush()
}

func (p *plugin) timeline(ctx context.Context, name, output string) error {
	d, err := p.delivery(ctx, name)
	if err != nil {
		return err
	}
	return p.printTimeline(d, output)
}

func (p *plugin) printTimeline(d *v1alpha1.WebhookDelivery, output string) error {
	if output != "" {
		return p.printObjects(output, d)
	}
	p.printf("%s: %s for %s is %s\n", d.Name, d.Spec.Event.Type, d.Spec.Subscription, standing(d))
	t := p.table("TIME", "ATTEMPT", "OUTCOME", "CODE", "TOOK", "BY", "DETAIL")
	t.row(timestamp(&d.CreationTimestamp), "-", "Created", "-", "-", "-", "-")
	for _, a := range d.Status.Attempts {
		detail := a.Message
		if a.ResponseExcerpt != "" {
			detail += ": " + a.ResponseExcerpt
		}
		t.row(timestamp(&a.StartedAt), number(a.Number), a.Reason, number(a.StatusCode), fmt.Sprintf("%dms", a.DurationMillis), a.TriggeredBy, detail)
	}
	if next := d.Status.NextRetryAt; next != nil {
		t.row(timestamp(next), number(d.Status.AttemptCount+1), "Scheduled", "-", "-", "-", "-")
	}
	return t.Flush()
}
