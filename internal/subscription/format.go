package subscription

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"maps"
	"net/http"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/endpoint"
	"github.com/outhook/outhook/internal/endpoint/secrets"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/internal/util/text"
	"github.com/outhook/outhook/pkg/webhook"
)

const makeAKey = `; this makes a good one: echo "whsec_$(openssl rand -base64 32)"`

func (b builder) format(ctx context.Context) (endpoint.Format, error) {
	format, err := endpoint.NewFormat(b.sub.Spec.Format)
	if err != nil {
		return format, condition.Problemf(v1alpha1.ReasonInvalidTransform, "spec.format.transform does not compile: %v", err)
	}
	if customer.IsEndpoint(b.sub) {
		format.Keys, format.EarlierKeysUntil, err = b.keysOfEndpoint()
	} else if format.Keys, err = b.signingKeys(ctx, format.Scheme); len(format.Keys) > 1 {
		format.EarlierKeysUntil = make([]time.Time, 1)
		format.EarlierKeysUntil[0], err = b.secrets.PreviousKeyUntil(b.sub.Spec.Signing.SecretRef.Name)
	}
	if err != nil {
		return format, err
	}
	format.EndpointID, format.Tenant = endpointID(b.sub), b.sub.Spec.Tenant
	for i, member := range b.sub.Spec.Format.Envelope {
		if ref := member.ValueFrom; ref != nil {
			value, err := b.secrets.Text(ctx, ref.Name, ref.Key)
			if err != nil {
				return format, err
			}
			format.SetSecretMember(i, value)
		}
	}

	own := http.Header{}
	for _, header := range b.sub.Spec.Headers {
		value, err := b.headerValue(ctx, header)
		if err != nil {
			return format, err
		}
		own.Add(string(header.Name), value)
		format.Spell(string(header.Name))
	}
	maps.Copy(format.Header, own)
	return format, nil
}

// endpointID does not follow from the UID, so that receivers need no new one after a restore.
func endpointID(sub *v1alpha1.WebhookSubscription) string {
	sum := sha256.Sum256([]byte(sub.Namespace + "/" + sub.Name))
	return "ep_" + hex.EncodeToString(sum[:16])
}

func (b builder) headerValue(ctx context.Context, header v1alpha1.Header) (string, error) {
	ref := header.ValueFrom
	if ref == nil {
		if customer.IsEndpoint(b.sub) {
			// A customer has no Secret, so any of their values may be one.
			b.secrets.Hide(append([]string{string(*header.Value)}, strings.Fields(string(*header.Value))...)...)
		}
		return string(*header.Value), nil
	}
	value, err := b.secrets.Text(ctx, ref.Name, ref.Key)
	if err == nil && !httpguts.ValidHeaderFieldValue(value) {
		err = secrets.Invalid(ref.Name, ref.Key, "a header cannot hold a line break")
	}
	// A receiver may echo the token without its scheme.
	b.secrets.Hide(strings.Fields(value)...)
	return value, err
}

// KeyEntries returns the entries of the signing Secret that hold the current and the previous key.
func KeyEntries(ref v1alpha1.SigningSecretRef) (current, previous v1alpha1.SecretKey) {
	return cmp.Or(ref.Key, v1alpha1.DefaultSigningKey), cmp.Or(ref.PreviousKey, v1alpha1.DefaultPreviousKey)
}

func (b builder) signingKeys(ctx context.Context, scheme webhook.Scheme) (keys []webhook.Key, err error) {
	if b.sub.Spec.Signing == nil {
		return nil, nil
	}
	ref := b.sub.Spec.Signing.SecretRef
	current, previous := KeyEntries(ref)
	entries := []v1alpha1.SecretKey{current}
	if old, _ := b.secrets.Optional(ctx, ref.Name, previous); old != nil && previous != current {
		entries = append(entries, previous)
	}
	for _, entry := range entries {
		value, err := b.secrets.Bytes(ctx, ref.Name, entry)
		if err != nil {
			return nil, err
		}
		key, err := b.parseKey(scheme, value)
		if err != nil {
			return nil, secrets.Invalid(ref.Name, entry, err.Error()+makeAKey)
		}
		keys = append(keys, key)
	}
	return keys, nil
}

// keysOfEndpoint returns at least one key, or an error.
func (b builder) keysOfEndpoint() (keys []webhook.Key, earlierUntil []time.Time, _ error) {
	stored, loaded := b.EndpointKeys(b.sub)
	if !loaded {
		return nil, nil, ErrNotObserved
	}
	texts := []string{stored.Current}
	for _, earlier := range stored.Earlier {
		texts, earlierUntil = append(texts, earlier.Key), append(earlierUntil, earlier.Until)
	}
	for _, text := range texts {
		key, err := b.parseKey(webhook.StandardWebhooks(), []byte(text))
		if err != nil {
			return nil, nil, condition.Problemf(v1alpha1.ReasonInvalidSecret, "the endpoint's signing key cannot be used: %v", err)
		}
		keys = append(keys, key)
	}
	return keys, earlierUntil, nil
}

func (b builder) parseKey(scheme webhook.Scheme, value []byte) (webhook.Key, error) {
	if clean, isText := text.FromSecret(value); isText {
		value = []byte(clean)
	}
	b.secrets.Hide(string(value))
	if scheme != webhook.StandardWebhooks() {
		return webhook.RawKey(value)
	}
	key, err := webhook.ParseKey(string(value))
	if err == nil && !key.CanSign() {
		err = errors.New("a whpk_ key is public and cannot sign")
	}
	return key, err
}
