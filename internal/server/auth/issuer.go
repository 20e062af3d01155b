package auth

import (
	"context"
	"slices"

	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
)

// An issuer is the start of a key's hash. It stands for the key in the portal tokens that this has issued, and is an index.
const issuerSize, byIssuer = 16, "issuer"

// IssuerOf returns the issuer for a key, or "" for a ServiceAccount's token, which is renewed all the time.
func IssuerOf(bearer string) string {
	if !IsKey(bearer) {
		return ""
	}
	return Hash(bearer)[:issuerSize]
}

func issuerOfObject(key *v1alpha1.WebhookAPIKey) string {
	return key.Spec.SHA256[:min(issuerSize, len(key.Spec.SHA256))]
}

// CheckIssuer returns nil while the key of an issuer may still do something to the namespace's subscriptions.
func (r *Reviewer) CheckIssuer(ctx context.Context, namespace, issuer, verb string) error {
	permission := Permission{Verb: verb, Group: v1alpha1.GroupVersion.Group, Resource: "webhooksubscriptions", Namespace: namespace}
	if known := r.Keys.indexed(byIssuer, namespace+"/"+issuer); len(known) > 0 {
		return judgeKey(known, permission, r.clock.Now())
	}
	// It may have been made just now. No token has a line break.
	return r.ask(ctx, question{Digest("\n" + issuer), permission}, 0, func(ctx context.Context) error {
		var list v1alpha1.WebhookAPIKeyList
		if err := r.Keys.client.List(ctx, &list, client.InNamespace(namespace)); err != nil {
			return err
		}
		others := func(key v1alpha1.WebhookAPIKey) bool { return issuerOfObject(&key) != issuer }
		return judgeKey(slices.DeleteFunc(list.Items, others), permission, r.clock.Now())
	})
}
