package api

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"k8s.io/apimachinery/pkg/util/validation"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/portal/token"
	"github.com/outhook/outhook/internal/portal/view"
	"github.com/outhook/outhook/internal/server/auth"
	"github.com/outhook/outhook/internal/store/database"
)

// The security schemes of the OpenAPI description.
const apiKeyScheme, tokenScheme = "apiKey", "portalToken"

// A permission is a verb on one of Outhook's kinds.
type permission struct{ resource, verb string }

// An access says who may call an operation. Its zero value lets nobody in.
type access struct {
	open bool
	// needs are the permissions of an API key's owner. Without any, no API key may.
	needs []permission
	// capability is that of a portal token. Without one, no portal token may.
	capability token.Capability
}

func may(resource string, verbs ...string) access { return access{}.and(resource, verbs...) }

func (a access) and(resource string, verbs ...string) access {
	a.needs = slices.Clone(a.needs)
	for _, verb := range verbs {
		a.needs = append(a.needs, permission{resource, verb})
	}
	return a
}

func (a access) or(capability token.Capability) access {
	a.capability = capability
	return a
}

func (a access) security() (schemes []map[string][]string) {
	if len(a.needs) > 0 {
		schemes = append(schemes, map[string][]string{apiKeyScheme: {}})
	}
	if a.capability != "" {
		schemes = append(schemes, map[string][]string{tokenScheme: {string(a.capability)}})
	}
	return schemes
}

func (a access) describe() (text string) {
	for _, p := range a.needs {
		text += fmt.Sprintf("An API key must be allowed to %s %s. ", p.verb, p.resource)
	}
	return strings.TrimSpace(text)
}

// A call is one request.
type call struct {
	*API
	operation
	ctx context.Context
	req *http.Request

	// admit sets the rest.
	namespace *view.Namespace
	// claims are set for a portal token. own is the path's application, and ownEndpoints are its endpoints, once they have been read.
	claims       *token.Claims
	own          *database.Application
	ownEndpoints []*customer.Endpoint
	release      func()
	// undecided is why a part of the answer could not be found out, such as a URL that cannot be decrypted. The request then fails, since its answer may lack what the caller should get.
	undecided error
	// payloadBytes counts the payloads in the answer so far.
	payloadBytes int
}

var errUnauthenticated = refuse(http.StatusUnauthorized, "%v", token.ErrInvalid)

// bearerOf returns a request's key or token, or "".
func bearerOf(req *http.Request) string {
	if scheme, bearer, _ := strings.Cut(req.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return strings.TrimSpace(bearer)
	}
	return ""
}

func isPortalToken(bearer string) bool {
	return strings.HasPrefix(bearer, token.Prefix) && !auth.IsKey(bearer)
}

// admit finds out who is calling, and refuses whoever may not.
func (c *call) admit() (err error) {
	switch bearer := bearerOf(c.req); {
	case c.open:
		return nil
	case bearer == "":
		return refuse(http.StatusUnauthorized, "the request has no bearer token")
	case isPortalToken(bearer):
		return c.admitToken(bearer)
	default:
		err = c.admitKey(bearer)
	}
	if err == nil {
		c.namespace, err = c.Views.Namespace(c.ctx, c.req.PathValue("namespace"))
	}
	return err
}

func (c *call) admitKey(bearer string) error {
	name := c.req.PathValue("namespace")
	if name == callersNamespace {
		name = ""
	}
	own, err := c.limits.admitKey(bearer, c.Reviewer.Keys.Has(name, bearer), c.id == sendMessage)
	if err == nil && name == "" {
		name, err = c.Reviewer.NamespaceOf(c.ctx, bearer)
		c.req.SetPathValue("namespace", name)
	}
	switch {
	case err != nil:
		return err
	case len(validation.IsDNS1123Label(name)) > 0:
		return notFound("namespace", name)
	case len(c.needs) == 0:
		return refuse(http.StatusForbidden, "this takes a portal token, and not an API key")
	}
	if err = c.require(c.needs...); err == nil {
		c.limits.trust(own)
	}
	return err
}

// require returns nil if an API key's owner has some permissions.
func (c *call) require(needs ...permission) error {
	for _, p := range needs {
		err := c.Reviewer.Check(c.req, auth.Permission{Verb: p.verb, Group: v1alpha1.GroupVersion.Group, Resource: p.resource, Namespace: c.req.PathValue("namespace")})
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *call) admitToken(bearer string) (err error) {
	c.claims, err = c.sessionKey.Verify(bearer, c.Clock.Now())
	if name := c.req.PathValue("namespace"); err != nil || name != c.claims.Namespace && name != callersNamespace {
		return errUnauthenticated
	}
	release, err := c.limits.admitToken(c.claims)
	if err != nil {
		return err
	}
	c.release = release
	c.namespace, err = c.Views.Namespace(c.ctx, c.claims.Namespace)
	if err == nil {
		err = c.checkIssuer()
	}
	if err == nil {
		c.own, err = c.ownerOfToken()
	}
	switch id := c.req.PathValue("app_id"); {
	case errors.Is(err, view.ErrNotBound), errors.Is(err, auth.ErrUnauthenticated), errors.Is(err, auth.ErrForbidden), err == nil && c.own == nil:
		return errUnauthenticated
	case err != nil:
		return err
	case !c.claims.Can(c.capability):
		return refuse(http.StatusForbidden, "this token may not do that")
	case id != "" && id != database.PublicID(c.own) && id != c.own.Alias:
		return notFound("application", id)
	case c.req.Method == http.MethodGet, c.id == logOut:
		return nil
	default:
		return c.limits.admitChange(c.own.UID)
	}
}

// checkIssuer fails if the token is from an API key that could not issue it any more.
func (c *call) checkIssuer() error {
	if c.claims.Issuer == "" {
		return nil
	}
	verb := "get"
	if c.claims.Can(token.ViewEndpointSecret) || c.claims.Can(token.CreateAttempts) {
		verb = "update"
	}
	return c.Reviewer.CheckIssuer(c.ctx, c.claims.Namespace, c.claims.Issuer, verb)
}

// ownerOfToken returns nil unless the token still works. It asks for each request, so that a revocation holds at once, and a
// replica that is cut off lets nobody in.
func (c *call) ownerOfToken() (*database.Application, error) {
	claims := c.claims
	app, revoked, err := c.Database.ApplicationOfToken(c.ctx, claims.Namespace, claims.Application, claims.Serial, claims.ID, claims.Session)
	if app == nil && err == nil {
		// It may be for a WebhookTenant that has no row yet.
		all := c.namespace.AllTenants()
		if i := slices.IndexFunc(all, func(t *v1alpha1.WebhookTenant) bool { return string(t.UID) == claims.Application }); i >= 0 {
			if _, err := c.findTenant(string(all[i].Spec.ID)); err != nil {
				return nil, err
			}
			app, revoked, err = c.Database.ApplicationOfToken(c.ctx, claims.Namespace, claims.Application, claims.Serial, claims.ID, claims.Session)
		}
	}
	if app == nil || revoked || c.isOrphan(app) {
		return nil, err
	}
	return app, nil
}

// seesKeys reports whether the caller may read what an endpoint keeps secret.
func (c *call) seesKeys() bool {
	if c.claims != nil {
		return c.claims.Can(token.ViewEndpointSecret)
	}
	if c.undecided != nil {
		return false
	}
	err := c.require(permission{subscriptions, "update"})
	if err != nil && !errors.Is(err, auth.ErrForbidden) {
		c.undecided = err
	}
	return err == nil
}

// requestID is the same for the repeats of a request that has an Idempotency-Key, and otherwise for no two calls.
func (c *call) requestID() string {
	if c.req.Header.Get("Idempotency-Key") == "" {
		c.req.Header.Set("Idempotency-Key", rand.Text())
	}
	return digest(c.id, c.req.Header.Get("Idempotency-Key"))
}

// digest returns 24 hexadecimal digits that follow from some texts.
func digest(parts ...string) string {
	sum := sha256.Sum256([]byte(strings.Join(parts, "\x00")))
	return hex.EncodeToString(sum[:12])
}
