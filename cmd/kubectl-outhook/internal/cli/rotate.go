package cli

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"
	corev1 "k8s.io/api/core/v1"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/endpoint"
	"github.com/outhook/outhook/internal/endpoint/secrets"
	"github.com/outhook/outhook/internal/subscription"
	"github.com/outhook/outhook/internal/util/text"
	"github.com/outhook/outhook/pkg/webhook"
)

func (p *plugin) rotateCommand() *cobra.Command {
	var finish, ed25519 bool
	cmd := &cobra.Command{
		Use:   "rotate SUBSCRIPTION",
		Short: "Make a new signing key, and keep the old one until --finish",
		Long: `Make a new signing key, and keep the old one until --finish.

In between, the StandardWebhooks, CloudEvents, Svix and Stripe formats carry both signatures, so the
receiver can change over at any time. GitHub and Custom formats carry only the new one.`,
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: p.completeSubscriptions(),
		RunE: p.connected(func(ctx context.Context, args []string) error {
			sub, err := p.subscription(ctx, args[0])
			if err != nil {
				return err
			}
			if sub.Spec.Signing == nil {
				return fmt.Errorf("subscription %q has no spec.signing", sub.Name)
			}
			var secret corev1.Secret
			if err := p.client.Get(ctx, p.key(string(sub.Spec.Signing.SecretRef.Name)), &secret); err != nil {
				return err
			}
			if finish {
				return p.finishRotation(ctx, sub, &secret)
			}
			return p.startRotation(ctx, sub, &secret, ed25519)
		}),
	}
	cmd.Flags().BoolVar(&finish, "finish", false, "Drop the old key, once the receiver has the new one.")
	cmd.Flags().BoolVar(&ed25519, "ed25519", false, "Make an ed25519 key. That is the default if the old key is one.")
	cmd.MarkFlagsMutuallyExclusive("finish", "ed25519")
	return cmd
}

func (p *plugin) startRotation(ctx context.Context, sub *v1alpha1.WebhookSubscription, secret *corev1.Secret, ed25519 bool) error {
	current, previous := subscription.KeyEntries(sub.Spec.Signing.SecretRef)
	old := secret.Data[string(current)]
	format, err := endpoint.NewFormat(sub.Spec.Format)
	until, _ := secrets.PreviousKeyUntil(secret) // The subscription's condition reports the error.
	switch {
	case err != nil:
		return fmt.Errorf("spec.format.transform: %w", err)
	case len(old) == 0:
		return secrets.Invalid(v1alpha1.ObjectName(secret.Name), current, "there is no key to rotate")
	case len(secret.Data[string(previous)]) > 0 && (until.IsZero() || until.After(time.Now())):
		return fmt.Errorf("a rotation is under way, and the receiver may still need the old key: end it with kubectl outhook rotate %s --finish", sub.Name)
	case ed25519 && format.Scheme.Ed25519Prefix == "":
		return fmt.Errorf("the %s format has no ed25519 signatures", sub.Spec.Format.Preset)
	}

	key := webhook.GenerateKey()
	forReceiver := key
	if oldText, _ := text.FromSecret(old); ed25519 || format.Scheme.Ed25519Prefix != "" && strings.HasPrefix(oldText, "whsk_") {
		key = webhook.GenerateEd25519Key()
		private, err := webhook.ParseKey(key)
		if err != nil {
			return err
		}
		forReceiver = private.PublicKey()
	}
	secret.Data[string(previous)], secret.Data[string(current)] = old, []byte(key)
	delete(secret.Annotations, v1alpha1.PreviousKeyUntilAnnotation)
	if err := p.client.Update(ctx, secret); err != nil {
		return err
	}
	p.printf("%s", forReceiver)
	if format.Scheme.Separator == "" {
		p.notef("warning: the %s format carries one signature, so the receiver needs this key now", sub.Spec.Format.Preset)
	}
	p.notef("Give the receiver this key, then: kubectl outhook rotate %s --finish", sub.Name)
	return nil
}

func (p *plugin) finishRotation(ctx context.Context, sub *v1alpha1.WebhookSubscription, secret *corev1.Secret) error {
	current, previous := subscription.KeyEntries(sub.Spec.Signing.SecretRef)
	if _, rotating := secret.Data[string(previous)]; !rotating || previous == current {
		return fmt.Errorf("no rotation is under way: Secret %q has no old key", secret.Name)
	}
	delete(secret.Data, string(previous))
	if err := p.client.Update(ctx, secret); err != nil {
		return err
	}
	p.printf("secret/%s no longer has the old key", secret.Name)
	return nil
}
