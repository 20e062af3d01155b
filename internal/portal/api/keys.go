package api

import (
	"cmp"
	"strings"
	"time"

	"k8s.io/utils/ptr"

	"github.com/outhook/outhook/internal/customer"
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

func (c *call) getSecret(e *customer.Endpoint, _ *none) (*answer[secretOut], error) {
	if e.Unreadable != nil {
		return nil, e.Unreadable
	}
	parsed, err := webhook.ParseKey(e.Keys.Current)
	return reply(c, secretOut{cmp.Or(parsed.PublicKey(), e.Keys.Current)}), err
}

func (c *call) rotateSecret(in *with[*secretRotation]) (*none, error) {
	rotation := ptr.Deref(in.Body, secretRotation{})
	_, err := c.changeEndpoint(func(e *customer.Endpoint) error {
		old := e.Keys.Current
		key, err := keyOrNew("body.key", rotation.Key, old)
		// To rotate twice would drop the key that the receiver has.
		if err != nil || e.RotatedBy == c.requestID() {
			return err
		} else if key == old {
			// Only the grace period changes.
			old = e.Keys.Previous
		}
		e.Keys, e.RotatedBy = customer.SigningKeys{Current: key}, c.requestID()
		if grace := ptr.Deref(rotation.GracePeriodSeconds, defaultGraceSeconds); grace > 0 && old != "" {
			e.Keys.Previous, e.Keys.PreviousUntil = old, c.Clock.Now().Add(time.Duration(grace)*time.Second)
		}
		return nil
	})
	return nil, err
}
