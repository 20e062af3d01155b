package api

import (
	"cmp"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/utils/ptr"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/subscription"
	"github.com/outhook/outhook/pkg/webhook"
)

const defaultGraceSeconds = 24 * 60 * 60

type secretOut struct {
	Key string `json:"key" doc:"The whsec_ key, or the whpk_ half of a whsk_ key."`
}

type secretRotation struct {
	Key                string `json:"key,omitempty" maxLength:"512" nullable:"true" doc:"Without it one is made."`
	GracePeriodSeconds *int64 `json:"gracePeriodSeconds,omitempty" minimum:"0" maximum:"604800" nullable:"true" doc:"How long the old key still signs. Default: a day."`
}

// keyOrNew checks a key, or makes one of the same sort as the old key.
func keyOrNew(location, given, old string) (string, error) {
	switch given = strings.TrimSpace(given); {
	case given == "" && strings.HasPrefix(old, "whsk_"):
		return webhook.GenerateEd25519Key(), nil
	case given == "":
		return webhook.GenerateKey(), nil
	}
	if key, err := webhook.ParseKey(given); err != nil {
		return "", invalid(location, "%v", err)
	} else if !key.CanSign() {
		return "", invalid(location, "a whpk_ key is public and cannot sign")
	}
	return given, nil
}

func (c *call) getSecret(*none) (*answer[secretOut], error) {
	sub, err := c.ownEndpoint()
	if err != nil {
		return nil, err
	}
	secret, err := readOwn(c, secretOf(sub))
	if err != nil {
		return nil, err
	}
	current, _ := subscription.KeyEntries(sub.Spec.Signing.SecretRef)
	key := strings.TrimSpace(string(secret.Data[string(current)]))
	parsed, err := webhook.ParseKey(key)
	return reply(c, secretOut{cmp.Or(parsed.PublicKey(), key)}), err
}

func (c *call) rotateSecret(in *with[*secretRotation]) (*none, error) {
	rotation := ptr.Deref(in.Body, secretRotation{})
	sub, err := c.ownEndpoint()
	if err != nil {
		return nil, err
	}
	current, previous := subscription.KeyEntries(sub.Spec.Signing.SecretRef)
	_, err = change(c, secretOf(sub), func(secret *corev1.Secret) error {
		old := secret.Data[string(current)]
		key, err := keyOrNew("body.key", rotation.Key, string(old))
		// To rotate twice would drop the key that the receiver has.
		if err != nil || c.madeByThisRequest(secret) {
			return err
		} else if key == string(old) {
			// Only the grace period changes.
			old = secret.Data[string(previous)]
		}
		until := ""
		setEntry(secret, current, []byte(key))
		if grace := ptr.Deref(rotation.GracePeriodSeconds, defaultGraceSeconds); grace > 0 && len(old) > 0 {
			until = c.Clock.Now().Add(time.Duration(grace) * time.Second).UTC().Format(time.RFC3339Nano)
			setEntry(secret, previous, old)
		} else {
			delete(secret.Data, string(previous))
		}
		annotate(secret, v1alpha1.PreviousKeyUntilAnnotation, until)
		annotate(secret, requestAnnotation, c.requestID())
		return nil
	})
	return nil, err
}

func setEntry(secret *corev1.Secret, key v1alpha1.SecretKey, value []byte) {
	if secret.Data == nil {
		secret.Data = map[string][]byte{}
	}
	secret.Data[string(key)] = value
}
