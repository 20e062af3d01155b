package api

import (
	"cmp"
	"strings"
	"time"

	"k8s.io/utils/ptr"

	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/pkg/webhook"
)

const defaultGrace = 24 * time.Hour

type secretOut struct {
	Key string `json:"key" doc:"The whsec_ key, or the whpk_ half of a whsk_ key."`
}

type secretRotation struct {
	Key                string `json:"key,omitempty" maxLength:"512" nullable:"true" doc:"Without it one is made."`
	GracePeriodSeconds *int64 `json:"gracePeriodSeconds,omitempty" minimum:"0" maximum:"604800" nullable:"true" doc:"How long the earlier keys still sign at most. Default: a day."`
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
		key, err := keyOrNew("body.key", rotation.Key, e.Keys.Current)
		if err != nil || e.RotatedBy == c.requestID() {
			return err
		}
		grace := defaultGrace
		if seconds := rotation.GracePeriodSeconds; seconds != nil {
			grace = time.Duration(*seconds) * time.Second
		}
		e.Keys.Rotate(key, grace, c.Clock.Now())
		e.RotatedBy = c.requestID()
		return nil
	})
	return nil, err
}
