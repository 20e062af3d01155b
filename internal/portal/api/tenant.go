package api

import (
	"cmp"
	"net/http"
	"slices"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/portal/move"
	"github.com/outhook/outhook/internal/store/database"
)

// findTenant returns the application with an id or a uid, or nil. A WebhookTenant counts as one.
func (c *call) findTenant(id string) (*database.Application, error) {
	if checkUID("", id) != nil {
		return nil, nil
	}
	app, err := c.Database.Application(c.namespace.Name, id)
	switch declared := c.namespace.Tenants(id); {
	case err != nil || len(declared) == 0 || app != nil && app.Tenant != id:
		return app, err
	case app == nil:
		return move.Application(c.ctx, c.Database, &declared[0])
	case c.isOrphan(app):
		// Without endpoints it has nothing to give away.
		return c.Database.ReplaceApplication(c.ctx, app, database.Application{UID: string(declared[0].UID), Declared: true, Salt: customer.RandomID()})
	}
	return app, nil
}

// tenant returns the application that the path names. For a portal token, admit has made sure that this is its own.
func (c *call) tenant() (_ *database.Application, err error) {
	if c.own == nil {
		c.own, err = c.vouchFor(c.anyTenant())
	}
	return c.own, err
}

// anyTenant is tenant without vouchFor.
func (c *call) anyTenant() (*database.Application, error) { return c.tenantOrNew(nil) }

// declarationOf returns the WebhookTenant that an application stands for, or nil.
func (c *call) declarationOf(app *database.Application) *v1alpha1.WebhookTenant {
	all := c.namespace.Tenants(app.Tenant)
	if i := slices.IndexFunc(all, func(t v1alpha1.WebhookTenant) bool { return app.Declared && string(t.UID) == app.UID }); i >= 0 {
		return &all[i]
	}
	return nil
}

// isOrphan reports whether an application's WebhookTenant is gone. Whoever has its id next may be another customer.
func (c *call) isOrphan(app *database.Application) bool {
	return app.Declared && c.declarationOf(app) == nil
}

// vouchFor refuses an orphan.
func (c *call) vouchFor(app *database.Application, err error) (*database.Application, error) {
	if err != nil || !c.isOrphan(app) {
		return app, err
	}
	if endpoints, err := c.Database.Endpoints(c.ctx, app.ID); err != nil || len(endpoints) == 0 {
		return nil, cmp.Or[error](err, notFound("application", app.Tenant))
	}
	return nil, refuse(http.StatusConflict, "%v", customer.Replaced(app.Tenant))
}

// checkImported refuses a change to a customer who still has objects of an earlier portal, because their import would undo it.
func (c *call) checkImported(id string) error {
	switch {
	case !slices.ContainsFunc(c.namespace.Tenants(id), func(t v1alpha1.WebhookTenant) bool { return move.Awaits(&t) }) &&
		!slices.ContainsFunc(c.namespace.Subscriptions(id), func(sub *v1alpha1.WebhookSubscription) bool { return move.Awaits(sub) }):
		return nil
	case c.claims != nil:
		return refuse(http.StatusConflict, "nothing can be changed until we have finished an upgrade: contact support if this lasts")
	default:
		return refuse(http.StatusConflict, "an earlier release has stored this application in Kubernetes: to move it, run portal import --namespace %s", c.namespace.Name)
	}
}

// tenantOrNew returns the application that the path names. If there is none, it makes the one that a request has brought along.
func (c *call) tenantOrNew(in *applicationIn) (*database.Application, error) {
	if c.operational {
		return c.operationalApplication()
	}
	id := c.req.PathValue("app_id")
	app, err := c.findTenant(id)
	switch {
	case err == nil && app != nil && in != nil && isFormerUID(app, in.UID.value):
		return nil, database.ErrNameTaken
	case err == nil && app != nil && id != database.PublicID(app) && id != app.Alias:
		return nil, notFound("application", id)
	case err != nil || app != nil && (in == nil || !c.isOrphan(app)):
		return app, err
	case in == nil:
		return nil, notFound("application", id)
	case in.UID.value != id:
		return nil, invalid("body.application.uid", "it must be the id in the path")
	}
	if err := c.require(permission{tenants, "create"}); err != nil {
		return nil, err
	}
	app, _, err = c.createTenant(id, *in, false)
	return app, err
}

// isFormerUID reports whether a uid is one that an application has given up. It is still its tenant, so no other customer can have it.
func isFormerUID(app *database.Application, uid string) bool {
	return uid == app.Tenant && uid != app.Alias && uid != app.ImportedID && !customer.IsGeneratedID(uid)
}

// operationalApplication returns the one that has the namespace's operational endpoints. No other route shows it.
func (c *call) operationalApplication() (*database.Application, error) {
	if app, err := c.Database.Application(c.namespace.Name, event.OperationalTenant); app != nil || err != nil {
		return app, err
	}
	return c.Database.CreateApplication(c.ctx, c.namespace.Name, database.Application{Tenant: event.OperationalTenant, UID: customer.RandomID(), Salt: customer.RandomID()}, nil)
}

// createTenant makes an application unless one has the uid, and reports whether this request has made it. Without a uid it makes one up.
// isNew says that the caller expects no application to have it.
func (c *call) createTenant(uid string, in applicationIn, isNew bool) (_ *database.Application, made bool, _ error) {
	wanted := database.Application{
		Tenant: cmp.Or(uid, "app_"+customer.RandomID()), Alias: uid, UID: customer.RandomID(), Salt: customer.RandomID(),
		Name: in.Name, Metadata: in.Metadata.value, CreatedBy: digest(c.requestID(), uid),
	}
	app, err := c.findTenant(uid)
	if err := cmp.Or(checkUID("body.uid", wanted.Tenant), in.Metadata.value.check(), in.throttle(&wanted.RateLimit), err); err != nil {
		return nil, false, err
	}
	// A WebhookTenant that binds a customer may well come before them.
	switch notImported, t := c.checkImported(uid), c.limitsOf(uid); {
	case app == nil && notImported != nil:
		err = notImported
	case app == nil:
		app, err = c.Database.CreateApplication(c.ctx, c.namespace.Name, wanted, nil)
	case notImported != nil:
	case c.isOrphan(app):
		app, err = c.Database.ReplaceApplication(c.ctx, app, wanted)
	case app.Declared && (isNew || t.Suspend || t.MaxEndpoints != nil):
		wanted.Salt = app.Salt
		app, err = c.Database.ReplaceApplication(c.ctx, app, wanted)
	}
	app, err = c.vouchFor(app, err)
	return app, err == nil && app.CreatedBy == wanted.CreatedBy, err
}

// limitsOf returns the spec of the WebhookTenant that binds a customer, or an empty one.
func (c *call) limitsOf(id string) *v1alpha1.WebhookTenantSpec {
	return &append(c.namespace.Tenants(id), v1alpha1.WebhookTenant{})[0].Spec
}
