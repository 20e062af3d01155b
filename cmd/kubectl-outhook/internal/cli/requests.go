package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"
	authenticationv1 "k8s.io/api/authentication/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/wait"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/records"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/internal/util/request"
)

// newRequest returns a request by annotation in the user's own name.
func (p *plugin) newRequest(ctx context.Context) (request.Request, error) {
	var review authenticationv1.SelfSubjectReview
	if err := p.client.Create(ctx, &review); err != nil {
		return "", fmt.Errorf("asking the API server who you are: %w", err)
	}
	return request.New(review.Status.UserInfo.Username), nil
}

func (p *plugin) annotate(ctx context.Context, obj client.Object, annotation string, r request.Request) error {
	return p.client.Patch(ctx, obj, client.RawPatch(types.MergePatchType, r.Patch(annotation)))
}

// ask makes a request of a subscription, and waits until status echoes it.
func (p *plugin) ask(ctx context.Context, sub *v1alpha1.WebhookSubscription, annotation string, echo func(*v1alpha1.WebhookSubscriptionStatus) string) error {
	r, err := p.newRequest(ctx)
	if err == nil {
		err = p.annotate(ctx, sub, annotation, r)
	}
	if err != nil {
		return err
	}
	err = wait.PollUntilContextCancel(ctx, pollInterval, true, func(ctx context.Context) (bool, error) {
		latest, err := p.subscription(ctx, sub.Name)
		if err == nil {
			*sub = *latest
		}
		return request.Pending(sub, annotation, echo(&sub.Status)) == "", err
	})
	if err != nil && ctx.Err() != nil {
		return errors.New("the request is made, but the operator has not acted on it yet: is it running?")
	}
	return err
}

// subscriptionCommand returns a command that works on one subscription, within --timeout.
func (p *plugin) subscriptionCommand(verb, short string, run func(context.Context, *v1alpha1.WebhookSubscription) error) *cobra.Command {
	var timeout time.Duration
	cmd := &cobra.Command{
		Use:               verb + " SUBSCRIPTION",
		Short:             short,
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: p.completeSubscriptions(),
		RunE: p.connected(func(ctx context.Context, args []string) error {
			ctx, cancel := context.WithTimeout(ctx, timeout)
			defer cancel()
			sub, err := p.subscriptionOrEndpoint(ctx, args[0])
			if err != nil {
				return err
			}
			return run(ctx, sub)
		}),
	}
	cmd.Flags().DurationVar(&timeout, "timeout", time.Minute, "How long to wait.")
	return cmd
}

func (p *plugin) setSuspend(ctx context.Context, sub *v1alpha1.WebhookSubscription, suspend bool) error {
	before := sub.DeepCopy()
	sub.Spec.Suspend = suspend
	return p.client.Patch(ctx, sub, client.MergeFrom(before))
}

func (p *plugin) suspendCommand() *cobra.Command {
	return p.subscriptionCommand("suspend", "Stop sending to a subscription; its deliveries wait", func(ctx context.Context, sub *v1alpha1.WebhookSubscription) error {
		if err := checkDeclared(sub); err != nil {
			return err
		}
		if err := p.setSuspend(ctx, sub, true); err != nil {
			return err
		}
		p.printf("%s is suspended", sub.Name)
		return nil
	})
}

func (p *plugin) resumeCommand() *cobra.Command {
	return p.subscriptionCommand("resume", "Send to a suspended, disabled or held subscription again", func(ctx context.Context, sub *v1alpha1.WebhookSubscription) error {
		if err := checkDeclared(sub); err != nil {
			return err
		}
		if sub.Spec.Suspend {
			if err := p.setSuspend(ctx, sub, false); err != nil {
				return err
			}
		}
		if err := p.ask(ctx, sub, v1alpha1.ResumeAnnotation, func(s *v1alpha1.WebhookSubscriptionStatus) string { return s.LastHandledResume }); err != nil {
			return err
		}
		if problem := condition.Blocking(sub.Status.Conditions); problem != nil {
			return fmt.Errorf("%s is resumed, but not ready: %w", sub.Name, problem)
		}
		p.printf("%s is resumed", sub.Name)
		return nil
	})
}

// askForTest returns the name of the test's delivery.
func (p *plugin) askForTest(ctx context.Context, sub *v1alpha1.WebhookSubscription) (string, error) {
	if customer.IsEndpoint(sub) {
		tested, err := p.records.Test(ctx, p.namespace, records.Test{Endpoint: sub.Name})
		return tested.Record, err
	}
	err := p.ask(ctx, sub, v1alpha1.TestAnnotation, func(s *v1alpha1.WebhookSubscriptionStatus) string { return s.LastHandledTest })
	if err == nil && sub.Status.LastTestDelivery == "" {
		err = fmt.Errorf("the event could not be stored: see kubectl events --for webhooksubscription/%s", sub.Name)
	}
	return sub.Status.LastTestDelivery, err
}

func (p *plugin) testCommand() *cobra.Command {
	var output string
	cmd := p.subscriptionCommand("test", "Send one outhook.test event, and show the answer", func(ctx context.Context, sub *v1alpha1.WebhookSubscription) error {
		if sub.Spec.Suspend {
			return fmt.Errorf("%s is suspended: %s", sub.Name, howToResume(sub))
		}
		if isHeld(sub) {
			return errors.New(heldAdvice(sub))
		}
		if problem := condition.Blocking(sub.Status.Conditions); problem != nil && sub.Status.ObservedGeneration == sub.Generation {
			return fmt.Errorf("%s is not ready: %w", sub.Name, problem)
		}
		name, err := p.askForTest(ctx, sub)
		if err != nil {
			return err
		}
		d, err := p.awaitDelivery(ctx, name)
		if err == nil {
			err = p.printTimeline(d, output)
		}
		if err == nil && d.Status.Phase != v1alpha1.PhaseSucceeded {
			err = errors.New("the test failed")
		}
		return err
	})
	addOutput(cmd, &output)
	return cmd
}
