// Package secrets reads labelled Secrets and says what is wrong with them, never quoting a value.
package secrets

import (
	"context"
	"fmt"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/internal/util/text"
)

// A Reader reads the Secrets of one namespace, and remembers which ones at which version.
type Reader struct {
	client    client.Reader
	namespace string
	// read holds nil for a Secret that was not there.
	read map[v1alpha1.ObjectName]*corev1.Secret
	// Values are the texts that were read, which must be masked wherever they could show.
	Values []string
}

// NewReader returns a Reader for a namespace.
func NewReader(c client.Reader, namespace string) *Reader {
	return &Reader{client: c, namespace: namespace, read: map[v1alpha1.ObjectName]*corev1.Secret{}}
}

// Current reports whether every Secret that was asked for is still as it was.
func (r *Reader) Current(ctx context.Context) bool {
	for name, before := range r.read {
		now, err := r.fetch(ctx, name)
		if err != nil || (now == nil) != (before == nil) || now != nil && now.ResourceVersion != before.ResourceVersion {
			return false
		}
	}
	return true
}

func (r *Reader) fetch(ctx context.Context, name v1alpha1.ObjectName) (*corev1.Secret, error) {
	var secret corev1.Secret
	err := r.client.Get(ctx, client.ObjectKey{Namespace: r.namespace, Name: string(name)}, &secret, client.UnsafeDisableDeepCopy)
	// The operator's cache holds labelled Secrets only, but the plugin reads from the API server.
	if apierrors.IsNotFound(err) || err == nil && secret.Labels[v1alpha1.SecretLabel] != "true" {
		return nil, nil
	}
	return &secret, err
}

// Optional returns the value of a key, or nil if the Secret has none.
func (r *Reader) Optional(ctx context.Context, name v1alpha1.ObjectName, key v1alpha1.SecretKey) ([]byte, error) {
	secret, known := r.read[name]
	if !known {
		var err error
		if secret, err = r.fetch(ctx, name); err != nil {
			return nil, fmt.Errorf("reading Secret %q: %w", name, err)
		}
		r.read[name] = secret
	}
	if secret == nil {
		return nil, condition.Problemf(v1alpha1.ReasonSecretNotFound,
			"Secret %q was not found, or lacks its label: kubectl -n %s label secret %s %s=true", name, r.namespace, name, v1alpha1.SecretLabel)
	}
	value := secret.Data[string(key)]
	if clean, isText := text.FromSecret(value); isText && clean == "" {
		return nil, nil
	}
	return value, nil
}

// Bytes returns the value of a key that must be there.
func (r *Reader) Bytes(ctx context.Context, name v1alpha1.ObjectName, key v1alpha1.SecretKey) ([]byte, error) {
	value, err := r.Optional(ctx, name, key)
	if err == nil && value == nil {
		err = Invalid(name, key, "it is missing or empty: add it to the Secret")
	}
	return value, err
}

// Text returns a value as text, without a byte-order mark and surrounding white space.
func (r *Reader) Text(ctx context.Context, name v1alpha1.ObjectName, key v1alpha1.SecretKey) (string, error) {
	value, err := r.Bytes(ctx, name, key)
	if err != nil {
		return "", err
	}
	clean, isText := text.FromSecret(value)
	if !isText {
		return "", Invalid(name, key, "it is binary and must be text")
	}
	r.Hide(clean)
	return clean, nil
}

// PreviousKeyUntil returns when the previous key of a Secret that has been read stops signing, or zero.
func (r *Reader) PreviousKeyUntil(name v1alpha1.ObjectName) (time.Time, error) {
	return PreviousKeyUntil(r.read[name])
}

// PreviousKeyUntil returns when a Secret's previous key stops signing, or zero.
func PreviousKeyUntil(secret *corev1.Secret) (time.Time, error) {
	value := secret.Annotations[v1alpha1.PreviousKeyUntilAnnotation]
	until, err := time.Parse(time.RFC3339, value)
	if err != nil && value != "" {
		return until, condition.Problemf(v1alpha1.ReasonInvalidSecret,
			"Secret %q: the annotation %s must be a time such as 2026-01-15T10:30:00Z", secret.Name, v1alpha1.PreviousKeyUntilAnnotation)
	}
	return until, nil
}

// Hide adds values that follow from a Secret's to those that must be masked.
func (r *Reader) Hide(values ...string) {
	for _, value := range values {
		if len(value) > 1 && !slices.Contains(r.Values, value) {
			r.Values = append(r.Values, value)
		}
	}
}

// Invalid says what is wrong with a value.
func Invalid(name v1alpha1.ObjectName, key v1alpha1.SecretKey, cause string) error {
	return condition.Problemf(v1alpha1.ReasonInvalidSecret, "Secret %q, key %q: %s", name, key, cause)
}
