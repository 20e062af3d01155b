package cli

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/outhook/outhook/pkg/webhook"
)

type publishOptions struct {
	eventFlags
	wait    bool
	timeout time.Duration
	output  string
}

func (p *plugin) publishCommand() *cobra.Command {
	var o publishOptions
	cmd := &cobra.Command{
		Use:   "publish [FILE]",
		Short: "Send events to each subscription that matches them",
		Long: `Send events to each subscription that matches them, through your kubeconfig.

An event is {"type": "...", "data": ..., "id": "...", "time": "..."}, or a CloudEvent; only type is required.
A file holds one event, a JSON array of them, or one on each line.
All events are checked before the first is published, and they are published in order.`,
		Example: `  kubectl outhook publish --type order.created --data '{"total":250}' --wait
  kubectl outhook publish events.jsonl`,
		Args: cobra.MaximumNArgs(1),
		RunE: p.connected(func(ctx context.Context, args []string) error {
			if len(args) > 0 {
				if o.file != "" || o.data != "" {
					return errors.New("give only one of FILE, --filename and --data")
				}
				o.file = args[0]
			}
			return p.publish(ctx, o)
		}),
	}
	o.add(cmd)
	cmd.Flags().StringVar(&o.deliverAt, "deliver-at", "", "The earliest time at which an event that is given by flags is sent, in RFC 3339.")
	cmd.Flags().BoolVar(&o.wait, "wait", false, "Wait until every delivery has finished, and fail unless all succeeded.")
	cmd.Flags().DurationVar(&o.timeout, "timeout", 5*time.Minute, "How long --wait waits.")
	addOutput(cmd, &o.output)
	return cmd
}

func (p *plugin) publish(ctx context.Context, o publishOptions) error {
	lines, err := o.read(p.In)
	if err != nil {
		return err
	}
	publisher, err := p.newFanOut(ctx)
	if err != nil {
		return err
	}
	if err := publisher.count(ctx); err != nil {
		return err
	}
	if err := publisher.CheckBatch(ctx, p.namespace, lines); err != nil {
		return fmt.Errorf("nothing was published: %w", err)
	}

	var names []string
	var outcomes *outcomes
	if o.wait {
		if outcomes, err = p.watchOutcomes(ctx); err != nil {
			return err
		}
		defer outcomes.Stop()
	}
	progress := p.progress("published", len(lines))
	for i, line := range lines {
		receipt, err := publisher.publish(ctx, line.Event)
		if err != nil {
			return fmt.Errorf("published %d of %d events; the one on line %d reached %d subscriptions, and to complete it needs the id %s: %w",
				i, len(lines), line.Line, len(receipt.Deliveries), receipt.ID, err)
		}
		if err := p.printReceipt(o.output, receipt); err != nil {
			return err
		}
		for _, d := range receipt.Deliveries {
			if d.Name != "" {
				names = append(names, d.Name)
			}
		}
		progress(i + 1)
	}
	if o.wait {
		return p.awaitSuccess(ctx, names, outcomes, o.timeout)
	}
	return nil
}

func (p *plugin) printReceipt(format string, receipt webhook.Receipt) error {
	if format != "" {
		return encode(p.Out, format, receipt)
	}
	for _, d := range receipt.FilterFailed {
		if d.Name != "" {
			p.printf("%s for %s: kept unsent as %s", receipt.ID, d.Subscription, d.Name)
		}
	}
	if len(receipt.Deliveries) == 0 {
		p.printf("%s matched no subscription in namespace %s", receipt.ID, p.namespace)
	}
	for _, d := range receipt.Deliveries {
		p.printf("%s", strings.TrimSpace(fmt.Sprintf("%s for %s: %s %s", receipt.ID, d.Subscription, d.Outcome, d.Name)))
	}
	return nil
}
