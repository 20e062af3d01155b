// Package token issues and checks portal tokens. A token is signed, so nothing is stored until one is revoked.
package token

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

// Prefix tells a portal token from an API key.
const Prefix = "portal_"

const minKeySize = 32

// A Capability is something that a token may do with its tenant.
type Capability string

// The capabilities, by the names that Svix's SDKs have for them.
const (
	ViewBase             Capability = "ViewBase"
	ViewEndpointSecret   Capability = "ViewEndpointSecret"
	ManageEndpointSecret Capability = "ManageEndpointSecret"
	ManageEndpoint       Capability = "ManageEndpoint"
	CreateAttempts       Capability = "CreateAttempts"
)

// Capabilities has them all.
var Capabilities = []Capability{ViewBase, ViewEndpointSecret, ManageEndpointSecret, ManageEndpoint, CreateAttempts}

// The errors of a token, and of the key.
var (
	ErrInvalid = errors.New("the token is not valid, has expired or was revoked")
	ErrNoKey   = errors.New("the portal has no key with which to sign tokens")
)

// Claims are what a token says. Its Issuer, unless that is empty, stands for the API key with which it ends.
type Claims struct {
	jwt.RegisteredClaims
	Namespace string `json:"ns"`
	// Application is the uid of its row. One that is made again has none of its namesake's tokens.
	Application  string       `json:"uid"`
	Capabilities []Capability `json:"can"`
	// FeatureFlags show it the event types that have one of them.
	FeatureFlags []string `json:"ff,omitempty"`
	// Session is that of SessionOf, or empty.
	Session string `json:"sid,omitempty"`
	// Serial is that of the tenant's latest revocation when the token was issued. Replicas' clocks could disagree about which came first.
	Serial int64 `json:"rev"`
}

// New returns the claims of a new token, for an application with a uid and a latest revocation.
func New(namespace, application string, serial int64, capabilities []Capability, sessionID string, expiry time.Time) *Claims {
	return &Claims{
		RegisteredClaims: jwt.RegisteredClaims{ID: rand.Text(), ExpiresAt: jwt.NewNumericDate(expiry)},
		Namespace:        namespace, Application: application, Capabilities: capabilities, Session: SessionOf(sessionID), Serial: serial,
	}
}

// SessionOf returns what stands for the id of a session, which may be a secret of the application's.
func SessionOf(id string) string {
	if id == "" {
		return ""
	}
	sum := sha256.Sum256([]byte(id))
	return hex.EncodeToString(sum[:16])
}

// Can reports whether the token has a capability, or one that includes it.
func (c *Claims) Can(wanted Capability) bool {
	ladder := []Capability{ViewEndpointSecret, ManageEndpointSecret, ManageEndpoint}
	if step := slices.Index(ladder, wanted); step >= 0 {
		return slices.ContainsFunc(ladder[step:], func(held Capability) bool { return slices.Contains(c.Capabilities, held) })
	}
	return slices.Contains(c.Capabilities, wanted)
}

// A KeyFile holds the key. It is read for each token, so that a new key ends all tokens without a restart.
type KeyFile string

func (f KeyFile) read() ([]byte, error) {
	key, err := os.ReadFile(string(f))
	if key = bytes.TrimSpace(key); err != nil || len(key) < minKeySize {
		return nil, fmt.Errorf("%w: --session-key-file must name a file with at least %d bytes, such as those of openssl rand -base64 32", ErrNoKey, minKeySize)
	}
	return key, nil
}

// Sign returns a token.
func (f KeyFile) Sign(claims *Claims) (string, error) {
	key, err := f.read()
	if err != nil {
		return "", err
	}
	signed, err := jwt.NewWithClaims(jwt.SigningMethodHS256, claims).SignedString(key)
	return Prefix + signed, err
}

// Verify returns the claims of a token that has not expired, or ErrInvalid. The caller must still find out whether it was revoked.
func (f KeyFile) Verify(token string, now time.Time) (*Claims, error) {
	claims := &Claims{}
	if _, err := jwt.ParseWithClaims(strings.TrimPrefix(token, Prefix), claims, func(*jwt.Token) (any, error) { return f.read() },
		jwt.WithValidMethods([]string{jwt.SigningMethodHS256.Name}), jwt.WithExpirationRequired(), jwt.WithTimeFunc(func() time.Time { return now }),
	); err != nil {
		return nil, ErrInvalid
	}
	return claims, nil
}
