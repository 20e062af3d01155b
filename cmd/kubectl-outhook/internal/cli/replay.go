package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"
	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/records"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/internal/util/text"
)

type replayOptions struct {
	subscription    string
	since, until    moment
	all, stop, wait bool
}

func (p *plugin) replayCommand() *cobra.Command {
	var o replayOptions
	cmd := &cobra.Command{
		Use:   "replay --subscription NAME [--since TIME]",
		Short: "Send a subscription the kept events that it has no record of",
		Long: `Send a subscription the kept events that it matches now, and has no record of. This needs the database.
The operator does the work, so it goes on if you interrupt this command. Without --since, this shows how far it has got.`,
		Example: `  kubectl outhook replay --subscription billing --since 2d
  kubectl outhook replay --subscription billing --stop`,
		Args: cobra.NoArgs,
		RunE: p.connected(func(ctx context.Context, _ []string) error { return p.replay(ctx, o) }),
	}
	flags := cmd.Flags()
	flags.StringVar(&o.subscription, "subscription", "", "The subscription that gets the events.")
	cobra.CheckErr(errors.Join(cmd.MarkFlagRequired("subscription"), cmd.RegisterFlagCompletionFunc("subscription", p.completeSubscriptions())))
	flags.Var(&o.since, "since", "Start with the events that were accepted at this time: 2h (ago), 2026-01-15 (UTC) or RFC 3339.")
	flags.Var(&o.until, "until", "End before this time. (default now)")
	flags.BoolVar(&o.all, "all", false, "Also send the events that it has had.")
	flags.BoolVar(&o.stop, "stop", false, "Stop the replay. What it has queued is still sent.")
	flags.BoolVar(&o.wait, "wait", true, "Show the progress until all is queued.")
	cmd.MarkFlagsMutuallyExclusive("stop", "since")
	return cmd
}

func (p *plugin) replay(ctx context.Context, o replayOptions) (err error) {
	var r records.Replay
	again := fmt.Sprintf("kubectl outhook replay --subscription %s -n %s", o.subscription, p.namespace)
	switch {
	case o.since.IsZero() && (o.all || !o.until.IsZero()):
		return errors.New("--all and --until need --since")
	case !p.records.installed():
		return errNoDatabase
	case o.stop:
		r, err = p.records.StopReplay(ctx, p.namespace, o.subscription)
	case o.since.IsZero():
		r, err = p.records.Replay(ctx, p.namespace, o.subscription)
	default:
		p.warnOfRepeats(ctx, o)
		r, err = p.records.StartReplay(ctx, p.namespace, records.ReplayRequest{Subscription: o.subscription, Since: o.since.Time, Until: o.until.Time, All: o.all})
	}
	switch {
	case apierrors.IsConflict(err):
		return fmt.Errorf("a replay to %s is running already. To follow it: %s. To end it, add --stop", o.subscription, again)
	case apierrors.IsNotFound(err):
		return fmt.Errorf("%s has had no replay: start one with --since", o.subscription)
	}

	for shown, last := (records.Replay{}), time.Now(); err == nil && o.wait && r.State == "Running"; {
		if r != shown && time.Since(last) >= time.Second {
			p.notef("%s", describeReplay(r))
			shown, last = r, time.Now()
		}
		clock.Sleep(ctx, pollInterval)
		r, err = p.records.Replay(ctx, p.namespace, o.subscription)
		if err != nil {
			return fmt.Errorf("the replay goes on, and to follow it again: %s: %w", again, err)
		}
	}
	if err != nil {
		return err
	}
	p.printf("%s", describeReplay(r))
	if r.Events == 0 {
		p.notef("No events of that time are kept. They are if the default history.store is Database, or if they come through the portal.")
	}
	return nil
}

// warnOfRepeats says so if a subscription has chosen to keep no trace of the events that it has had.
func (p *plugin) warnOfRepeats(ctx context.Context, o replayOptions) {
	sub, err := p.subscription(ctx, o.subscription)
	if err == nil && !o.all && sub.Spec.History.Record == v1alpha1.RecordFailures {
		p.notef("warning: %s records only failures, so it may get some events again, with the same ids", sub.Name)
	}
}

func describeReplay(r records.Replay) string {
	line := fmt.Sprintf("%s: %d of %d kept events are checked, and %d queued", r.State, r.Checked, r.Events, r.Queued)
	if r.Waiting != "" {
		line += "; " + r.Waiting
	}
	return text.Line(line, 1024)
}
