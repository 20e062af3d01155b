package api

import (
	"slices"

	"github.com/outhook/outhook/internal/portal/token"
)

// A session is what a portal token is for.
type session struct {
	AppID        string             `json:"appId"`
	Name         string             `json:"name"`
	MaxEndpoints int                `json:"maxEndpoints"`
	Capabilities []token.Capability `json:"capabilities" doc:"With those that they include."`
}

func (c *call) getSession(*none) (*answer[session], error) {
	can := slices.DeleteFunc(slices.Clone(token.Capabilities), func(capability token.Capability) bool { return !c.claims.Can(capability) })
	return reply(c, session{AppID: c.own.Tenant, Name: c.showApplication(c.own).Name, MaxEndpoints: c.endpointLimit(c.own), Capabilities: can}), nil
}
