package api

import (
	"cmp"
	"slices"
	"time"

	"k8s.io/utils/ptr"

	"github.com/outhook/outhook/internal/portal/token"
	"github.com/outhook/outhook/internal/server/auth"
	"github.com/outhook/outhook/internal/store/database"
)

// logOut is the operation that no limit on changes holds up.
const logOut = "authentication.logout"

const defaultTokenSeconds = 60 * 60

type portalAccessIn struct {
	Application  *applicationIn     `json:"application,omitempty" doc:"It is created if the path names none."`
	ReadOnly     bool               `json:"readOnly,omitempty" nullable:"true" doc:"It leaves only the capability ViewBase."`
	Capabilities []token.Capability `json:"capabilities,omitempty" minItems:"1" enum:"ViewBase,ViewEndpointSecret,ManageEndpointSecret,ManageEndpoint,CreateAttempts,ManageTransformations" doc:"Default: all."`
	Expiry       int64              `json:"expiry,omitempty" minimum:"60" maximum:"604800" nullable:"true" doc:"The token's life in seconds. Default: an hour."`
	SessionID    string             `json:"sessionId,omitempty" maxLength:"256" nullable:"true" doc:"By this, expire-all can end some tokens only."`
	FeatureFlags []string           `json:"featureFlags,omitempty" maxItems:"25" minLength:"1" maxLength:"256" doc:"They show it the event types that have one of them."`
}

type portalAccess struct {
	URL   string `json:"url"`
	Token string `json:"token"`
}

func (in portalAccessIn) capabilities() ([]token.Capability, error) {
	switch {
	case in.ReadOnly:
		return []token.Capability{token.ViewBase}, nil
	case in.Capabilities == nil:
		return []token.Capability{token.ViewBase, token.ManageEndpoint, token.CreateAttempts}, nil
	case !slices.Contains(in.Capabilities, token.ViewBase):
		return nil, invalid("body.capabilities", "they must include %s", token.ViewBase)
	default:
		return slices.Compact(slices.Sorted(slices.Values(in.Capabilities))), nil
	}
}

func (c *call) issueToken(in *with[*portalAccessIn]) (*answer[portalAccess], error) {
	wanted := ptr.Deref(in.Body, portalAccessIn{})
	capabilities, err := wanted.capabilities()
	if err != nil {
		return nil, err
	}
	// Nobody can give a token more than they may do themselves.
	for capability, needs := range c.opened {
		if (&token.Claims{Capabilities: capabilities}).Can(capability) {
			if err := c.require(needs...); err != nil {
				return nil, err
			}
		}
	}
	app, err := c.vouchFor(c.tenantOrNew(wanted.Application))
	if err != nil {
		return nil, err
	}
	life := time.Duration(cmp.Or(wanted.Expiry, defaultTokenSeconds)) * time.Second
	claims := token.New(c.namespace.Name, app.UID, app.Serial, capabilities, wanted.SessionID, c.Clock.Now().Add(life))
	claims.FeatureFlags, claims.Issuer = wanted.FeatureFlags, auth.IssuerOf(bearerOf(c.req))
	signed, err := c.sessionKey.Sign(claims)
	// A browser sends a fragment to no server, and puts it in no Referer.
	return reply(c, portalAccess{URL: c.PublicURL + "/namespaces/" + c.namespace.Name + "/portal/#token=" + signed, Token: signed}), err
}

func (c *call) logOut(*none) (*none, error) {
	return nil, c.Database.Revoke(c.ctx, c.own.ID, time.Time{}, c.claims.ID)
}

type expiry struct {
	Expiry     int64    `json:"expiry,omitempty" minimum:"0" maximum:"604800" nullable:"true" doc:"The seconds for which the tokens still work."`
	SessionIDs []string `json:"sessionIds,omitempty" maxItems:"50" minLength:"1" doc:"Default: all tokens."`
}

func (c *call) expireAll(app *database.Application, in *with[*expiry]) (*none, error) {
	wanted, from, subjects := ptr.Deref(in.Body, expiry{}), time.Time{}, []string{""}
	if wanted.Expiry > 0 {
		from = c.Clock.Now().Add(time.Duration(wanted.Expiry) * time.Second)
	}
	if len(wanted.SessionIDs) > 0 {
		subjects = nil
	}
	for _, id := range wanted.SessionIDs {
		subjects = append(subjects, token.SessionOf(id))
	}
	return nil, c.Database.Revoke(c.ctx, app.ID, from, subjects...)
}

// A session is what a portal token is for.
type session struct {
	AppID        string             `json:"appId"`
	Name         string             `json:"name"`
	MaxEndpoints int                `json:"maxEndpoints"`
	Capabilities []token.Capability `json:"capabilities" doc:"With those that they include."`
}

func (c *call) getSession(*none) (*answer[session], error) {
	can := slices.DeleteFunc(slices.Clone(token.Capabilities), func(capability token.Capability) bool { return !c.claims.Can(capability) })
	return reply(c, session{AppID: database.PublicID(c.own), Name: c.showApplication(c.own).Name, MaxEndpoints: c.limitsOf(c.own.Tenant).EndpointLimit(), Capabilities: can}), nil
}
