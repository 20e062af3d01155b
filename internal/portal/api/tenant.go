package api

import (
	"cmp"
	"net/http"
	"slices"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/portal/move"
	"github.com/outhook/outhook/internal/store/database"
)

// findTenant returns the application with an id, or nil. A WebhookTenant counts as one.
func (c *call) findTenant(id string) (*database.Application, error) {
	if checkUID("", id) != nil {
		return nil, nil
	}
	app, err := c.Database.Application(c.namespace.Name, id)
	if declared := c.namespace.Tenants(id); app == nil && err == nil && len(declared) > 0 {
		return move.Application(c.ctx, c.Database, &declared[0])
	}
	return app, err
}

// tenant returns the application that the path names. For a portal token, admit has made sure that this is its own.
func (c *call) tenant() (*database.Application, error) {
	if c.own != nil {
		return c.own, nil
	}
	app, err := c.anyTenant()
	if err == nil {
		c.own, err = c.vouchFor(app)
	}
	return c.own, err
}

// anyTenant is tenant without vouchFor.
func (c *call) anyTenant() (*database.Application, error) {
	app, err := c.findTenant(c.req.PathValue("app_id"))
	if app == nil && err == nil {
		err = notFound("application")
	}
	return app, err
}

// declarationOf returns the WebhookTenant that an application stands for, or nil.
func (c *call) declarationOf(app *database.Application) *v1alpha1.WebhookTenant {
	all := c.namespace.Tenants(app.Tenant)
	if i := slices.IndexFunc(all, func(t v1alpha1.WebhookTenant) bool { return app.Declared && string(t.UID) == app.UID }); i >= 0 {
		return &all[i]
	}
	return nil
}

// vouchFor refuses an application whose WebhookTenant is gone, since a namesake may be another customer. Without endpoints it has
// nothing to give away, and a namesake takes it over.
func (c *call) vouchFor(app *database.Application) (*database.Application, error) {
	if !app.Declared || c.declarationOf(app) != nil {
		return app, nil
	}
	endpoints, err := c.Database.Endpoints(c.ctx, app.ID)
	if err != nil {
		return nil, err
	}
	namesakes := c.namespace.Tenants(app.Tenant)
	if len(endpoints) > 0 || len(namesakes) == 0 {
		return nil, refuse(http.StatusConflict, "%v", customer.Replaced(app.Tenant))
	}
	return c.Database.ChangeApplication(c.ctx, app.ID, func(app *database.Application) { app.UID = string(namesakes[0].UID) })
}

// checkImported refuses a change to a customer who still has objects of an earlier portal, because their import would undo it.
func (c *call) checkImported(app *database.Application) error {
	switch {
	case !slices.ContainsFunc(c.namespace.Tenants(app.Tenant), func(t v1alpha1.WebhookTenant) bool { return move.Awaits(&t) }) &&
		!slices.ContainsFunc(c.namespace.Subscriptions(app.Tenant), func(sub *v1alpha1.WebhookSubscription) bool { return move.Awaits(sub) }):
		return nil
	case c.claims != nil:
		return refuse(http.StatusConflict, "nothing can be changed until we have finished an upgrade: contact support if this lasts")
	default:
		return refuse(http.StatusConflict, "an earlier release has stored this application in Kubernetes: to move it, run portal import --namespace %s", c.namespace.Name)
	}
}

// tenantOrNew is anyTenant for a request that may bring the application along.
func (c *call) tenantOrNew(in *applicationIn) (*database.Application, error) {
	id := c.req.PathValue("app_id")
	app, err := c.findTenant(id)
	switch {
	case app != nil || err != nil:
		return app, err
	case in == nil:
		return nil, notFound("application")
	case in.UID.value != id:
		return nil, invalid("body.application.uid", "it must be the id in the path")
	}
	if err := c.require(permission{tenants, "create"}); err != nil {
		return nil, err
	}
	app, _, err = c.createTenant(id, *in)
	return app, err
}

// createTenant makes an application unless one has the uid, and reports whether this request has made it. Without a uid it makes one up.
func (c *call) createTenant(uid string, in applicationIn) (_ *database.Application, made bool, err error) {
	wanted := database.Application{
		Tenant: cmp.Or(uid, "app_"+customer.RandomID()), UID: customer.RandomID(), Salt: customer.RandomID(), Name: in.Name, Metadata: in.Metadata.value, CreatedBy: digest(c.requestID(), uid),
	}
	if err := cmp.Or(checkUID("body.uid", wanted.Tenant), in.Metadata.value.check()); err != nil {
		return nil, false, err
	}
	app, err := c.Database.CreateApplication(c.ctx, c.namespace.Name, wanted, nil)
	return app, err == nil && app.CreatedBy == wanted.CreatedBy, err
}
