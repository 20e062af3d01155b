package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/server/auth"
)

func (p *plugin) apiKeyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "apikey", Short: "Manage the keys with which programs call the publish API and the portal",
		Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(p.createKeyCommand(), p.listKeysCommand(), p.revokeKeyCommand())
	return cmd
}

func (p *plugin) createKeyCommand() *cobra.Command {
	var role, expires string
	cmd := &cobra.Command{
		Use:   "create NAME --role ROLE",
		Short: "Make an API key, and print it",
		Long: `Make an API key for this namespace, and print it. The cluster keeps only its hash, so it cannot be shown again.

A Publisher may only send events. Through the portal, a Viewer may read everything but signing keys and headers,
and an Editor may do everything.`,
		Args: cobra.ExactArgs(1),
		RunE: p.connected(func(ctx context.Context, args []string) error {
			return p.createKey(ctx, args[0], v1alpha1.APIKeyRole(role), expires)
		}),
	}
	addChoice(cmd, &role, "role", "", "What the key may do.", string(v1alpha1.RoleEditor), string(v1alpha1.RolePublisher), string(v1alpha1.RoleViewer))
	cobra.CheckErr(cmd.MarkFlagRequired("role"))
	cmd.Flags().StringVar(&expires, "expires", "", "How long the key works, such as 90d. (default until it is revoked)")
	return cmd
}

func (p *plugin) createKey(ctx context.Context, name string, role v1alpha1.APIKeyRole, expires string) error {
	// Whoever finds the key can tell what it is for.
	key := auth.NewKey(p.namespace)
	obj := &v1alpha1.WebhookAPIKey{
		ObjectMeta: metav1.ObjectMeta{Namespace: p.namespace, Name: name}, Spec: v1alpha1.WebhookAPIKeySpec{SHA256: auth.Hash(key), Role: role},
	}
	if expires != "" {
		life, err := v1alpha1.ParseDuration(expires)
		if err != nil || life.Value() < time.Minute {
			return fmt.Errorf("--expires is %q, and must be a duration of a minute or more, such as 90d", expires)
		}
		obj.Spec.ExpiresAt = time.Now().Add(life.Value()).UTC().Format(time.RFC3339)
	}
	err := p.client.Create(ctx, obj)
	if apierrors.IsAlreadyExists(err) {
		return fmt.Errorf("the API key %q exists already: choose another name, or first run kubectl outhook apikey revoke %[1]s", name)
	} else if err != nil {
		return err
	}
	p.printf("%s", key)
	p.notef("Keep this key now, because it cannot be shown again. To end it: kubectl outhook apikey revoke %s -n %s", name, p.namespace)
	return nil
}

func (p *plugin) listKeysCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "list",
		Short: "List the API keys of this namespace",
		Args:  cobra.NoArgs,
		RunE: p.connected(func(ctx context.Context, _ []string) error {
			var keys v1alpha1.WebhookAPIKeyList
			if err := p.client.List(ctx, &keys, client.InNamespace(p.namespace)); err != nil {
				return err
			}
			if len(keys.Items) == 0 {
				p.notef("The namespace %s has no API keys.", p.namespace)
				return nil
			}
			t := p.table("NAME", "ROLE", "STATE", "CREATED", "EXPIRES")
			for _, key := range keys.Items {
				t.row(key.Name, string(key.Spec.Role), stateOfKey(&key), timestamp(&key.CreationTimestamp), cmp.Or(key.Spec.ExpiresAt, "never"))
			}
			return t.Flush()
		}),
	}
}

func stateOfKey(key *v1alpha1.WebhookAPIKey) string {
	switch {
	case key.DeletionTimestamp != nil:
		return "Revoked"
	case key.IsExpired(time.Now()):
		return "Expired"
	default:
		return "Active"
	}
}

func (p *plugin) revokeKeyCommand() *cobra.Command {
	return &cobra.Command{
		Use:               "revoke NAME...",
		Short:             "End API keys, by deleting their WebhookAPIKeys",
		Args:              cobra.MinimumNArgs(1),
		ValidArgsFunction: p.completeNames("WebhookAPIKey"),
		RunE: p.connected(func(ctx context.Context, names []string) (failures error) {
			for _, name := range names {
				err := p.client.Delete(ctx, &v1alpha1.WebhookAPIKey{ObjectMeta: metav1.ObjectMeta{Namespace: p.namespace, Name: name}})
				if err == nil {
					p.printf("webhookapikey/%s revoked", name)
				}
				failures = errors.Join(failures, err)
			}
			p.notef("If git holds a key's object, remove it there too, or the next sync brings the key back.")
			return failures
		}),
	}
}
