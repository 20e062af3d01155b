package cli

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/event/expression"
	"github.com/outhook/outhook/pkg/webhook"
)

type createOptions struct {
	spec           v1alpha1.WebhookSubscriptionSpec
	events         []string
	dryRun, output string
}

func (p *plugin) createCommand() *cobra.Command {
	o := createOptions{dryRun: "none"}
	cmd := &cobra.Command{
		Use:   "create NAME --url URL",
		Short: "Create a subscription, and a Secret with a new signing key",
		Example: `  kubectl outhook create billing --url https://billing.example.com/hook --events 'order.*'
  kubectl outhook create billing --url https://billing.example.com/hook --dry-run -o yaml`,
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              p.connected(func(ctx context.Context, args []string) error { return p.create(ctx, args[0], o) }),
	}
	flags := cmd.Flags()
	flags.StringVar((*string)(&o.spec.URL), "url", "", "Where events are sent.")
	flags.StringSliceVar(&o.events, "events", nil, "The event types to receive: exact, or a prefix that ends in *. (default all)")
	flags.StringVar(&o.spec.Tenant, "tenant", "", "The customer whose events to receive, or * for everybody's.")
	flags.StringSliceVar((*[]string)(&o.spec.Channels), "channels", nil, "Receive only events that have one of these channels.")
	flags.StringVar(&o.spec.Filter, "filter", "", "A CEL expression over type, id and data that events must satisfy.")
	flags.StringVar(&o.spec.Description, "description", "", "Free text for people.")
	flags.BoolVar(&o.spec.Transport.AllowHTTP, "allow-http", false, "Permit an http:// URL.")
	addChoice(cmd, &o.dryRun, "dry-run", "", "Create nothing; with server, have the API server check it.", "none", "client", "server")
	flags.Lookup("dry-run").NoOptDefVal = "client"
	addOutput(cmd, &o.output)
	cobra.CheckErr(cmd.MarkFlagRequired("url"))
	return cmd
}

func (p *plugin) create(ctx context.Context, name string, o createOptions) error {
	if o.spec.Filter != "" {
		if _, err := expression.CompileFilter(o.spec.Filter); err != nil {
			return fmt.Errorf("--filter: %w", err)
		}
	}
	key := webhook.GenerateKey()
	sub := &v1alpha1.WebhookSubscription{ObjectMeta: metav1.ObjectMeta{Name: name, Namespace: *p.flags.Namespace}, Spec: o.spec}
	sub.Spec.Signing = &v1alpha1.Signing{SecretRef: v1alpha1.SigningSecretRef{Name: v1alpha1.ObjectName(name)}}
	for _, pattern := range o.events {
		sub.Spec.Events = append(sub.Spec.Events, v1alpha1.EventPattern(strings.TrimSpace(pattern)))
	}
	secret := &corev1.Secret{ObjectMeta: sub.ObjectMeta, Data: map[string][]byte{v1alpha1.DefaultSigningKey: []byte(key)}}
	secret.Labels = map[string]string{v1alpha1.SecretLabel: "true"}

	if o.dryRun != "client" {
		if err := p.createBoth(ctx, secret.DeepCopy(), sub.DeepCopy(), o.dryRun == "server"); err != nil {
			return err
		}
	}
	switch {
	case o.output != "":
		p.notef("warning: the Secret holds the signing key; encrypt it before it goes into git")
		return p.printObjects(o.output, secret, sub)
	case o.dryRun != "none":
		p.printf("secret/%[1]s created (dry run)\nwebhooksubscription.outhook.dev/%[1]s created (dry run)", name)
	default:
		p.printf("secret/%[1]s created\nwebhooksubscription.outhook.dev/%[1]s created\nThe receiver verifies with this key: %s", name, key)
	}
	return nil
}

// createBoth creates both objects or neither.
func (p *plugin) createBoth(ctx context.Context, secret *corev1.Secret, sub *v1alpha1.WebhookSubscription, dryRun bool) error {
	secret.Namespace, sub.Namespace = p.namespace, p.namespace
	if err := p.client.Create(ctx, sub.DeepCopy(), client.DryRunAll); err != nil {
		return err
	}
	if dryRun {
		return p.client.Create(ctx, secret, client.DryRunAll)
	}
	if err := p.client.Create(ctx, secret); err != nil {
		return err
	}
	if err := p.client.Create(ctx, sub); err != nil {
		return errors.Join(err, p.client.Delete(context.WithoutCancel(ctx), secret))
	}
	return nil
}
