package api

import (
	"cmp"
	"net/http"
	"regexp"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/store/database"
)

// ApplicationFields are those that every write of an application takes.
type ApplicationFields struct {
	UID          optional[string]   `json:"uid,omitzero" doc:"The tenant's id. It cannot be changed. Without it one is made."`
	Metadata     optional[metadata] `json:"metadata,omitzero"`
	ThrottleRate unsupported        `json:"throttleRate,omitzero"`
	RateLimit    unsupported        `json:"rateLimit,omitzero"`
}

type applicationIn struct {
	Name string `json:"name" minLength:"1" maxLength:"256"`
	ApplicationFields
}

type applicationPatch struct {
	Name optional[string] `json:"name,omitzero" minLength:"1" maxLength:"256"`
	ApplicationFields
}

type application struct {
	ID       string   `json:"id" doc:"The tenant's id, which is the uid if there is one."`
	UID      *string  `json:"uid"`
	Name     string   `json:"name"`
	Metadata metadata `json:"metadata" doc:"Empty for a portal token."`
	Times
}

var (
	// An id of dots alone could not stand in a path.
	uidPattern  = regexp.MustCompile(`^\.*[A-Za-z0-9_:-][A-Za-z0-9_.:-]*$`)
	generatedID = regexp.MustCompile(`^app_[0-9a-f]{24}$`)
)

func checkUID(location, uid string) error {
	if len(uid) > 256 || !uidPattern.MatchString(uid) {
		return invalid(location, "it must be 1 to 256 letters, digits and _.:-, and not only dots")
	}
	return nil
}

func (c *call) showApplication(app *database.Application) application {
	name, own := app.Name, app.Metadata
	if t := c.declarationOf(app); t != nil {
		name, own = t.Spec.DisplayName, t.Spec.Metadata
	}
	out := application{ID: app.Tenant, Name: cmp.Or(name, app.Tenant), Metadata: metadata{}, Times: newTimes(app.CreatedAt.Time, app.UpdatedAt.Time)}
	if !generatedID.MatchString(app.Tenant) {
		out.UID = &app.Tenant
	}
	if c.claims == nil {
		out.Metadata = metadata(own).orEmpty()
	}
	return out
}

func (c *call) listApplications(in *struct {
	Paging
	Order           string `query:"order" enum:"ascending,descending" default:"ascending"`
	WithEndpoints   bool   `query:"exclude_apps_with_no_endpoints"`
	WithEnabledOnes bool   `query:"exclude_apps_with_disabled_endpoints"`
},
) (*answer[page[application]], error) {
	after, err := decodeIterator[int64](in.Iterator)
	if err != nil {
		return nil, err
	}
	if after == 0 {
		// This gives each WebhookTenant its row.
		var finding errgroup.Group
		finding.SetLimit(8)
		for _, t := range c.namespace.AllTenants() {
			finding.Go(func() error { _, err := c.findTenant(string(t.Spec.ID)); return err })
		}
		if err := finding.Wait(); err != nil {
			return nil, err
		}
	}
	q := database.ApplicationQuery{After: after, Descending: in.Order == descending, Limit: in.Limit + 1, WithEndpoints: in.WithEndpoints, WithEnabled: in.WithEnabledOnes}
	for _, sub := range c.namespace.AllSubscriptions() {
		q.Declaring = append(q.Declaring, sub.Spec.Tenant)
		if !isDisabled(sub) {
			q.DeclaringEnabled = append(q.DeclaringEnabled, sub.Spec.Tenant)
		}
	}
	found, err := c.Database.ListApplications(c.ctx, c.namespace.Name, q)
	out := page[application]{Data: []application{}, Done: len(found) <= in.Limit}
	for _, app := range found[:min(len(found), in.Limit)] {
		out.Data, out.Iterator = append(out.Data, c.showApplication(&app)), encodeIterator(app.ID)
	}
	return reply(c, out), err
}

func (c *call) createApplication(in *struct {
	GetIfExists bool `query:"get_if_exists"`
	Body        applicationIn
},
) (*answer[application], error) {
	app, made, err := c.createTenant(in.Body.UID.value, in.Body, !in.GetIfExists)
	switch {
	case err != nil:
		return nil, err
	case !made && !in.GetIfExists:
		return nil, refuse(http.StatusConflict, "an application has that uid already")
	case !made:
		c.status = http.StatusOK
	}
	return reply(c, c.showApplication(app)), nil
}

func (c *call) getApplication(app *database.Application, _ *none) (*answer[application], error) {
	return reply(c, c.showApplication(app)), nil
}

var errOtherUID = invalid("body.uid", "it cannot be changed, and must be the one in the path")

func (c *call) upsertApplication(in *with[applicationIn]) (*answer[application], error) {
	id := c.req.PathValue("app_id")
	if cmp.Or(in.Body.UID.value, id) != id {
		return nil, errOtherUID
	}
	app, made, err := c.createTenant(id, in.Body, false)
	if err != nil {
		return nil, err
	} else if made {
		c.status = http.StatusCreated
		return reply(c, c.showApplication(app)), nil
	}
	return c.changeApplication(app, applicationPatch{
		Name: optional[string]{true, in.Body.Name}, ApplicationFields: ApplicationFields{Metadata: optional[metadata]{true, in.Body.Metadata.value}},
	})
}

// patchApplication, without any field, also says that an orphan is still the same customer.
func (c *call) patchApplication(app *database.Application, in *with[applicationPatch]) (*answer[application], error) {
	if _, err := c.vouchFor(app, nil); err != nil && (in.Body.Name.sent || in.Body.Metadata.sent) {
		return nil, err
	}
	if uid := in.Body.UID; uid.sent && uid.value != app.Tenant && (uid.value != "" || !generatedID.MatchString(app.Tenant)) {
		return nil, errOtherUID
	}
	return c.changeApplication(app, in.Body)
}

func (c *call) changeApplication(app *database.Application, patch applicationPatch) (*answer[application], error) {
	if c.declarationOf(app) != nil {
		return nil, cmp.Or[error](c.checkImported(app.Tenant), errNotOwn)
	} else if err := cmp.Or(c.checkImported(app.Tenant), patch.Metadata.value.check()); err != nil {
		return nil, err
	}
	app, err := c.Database.ChangeApplication(c.ctx, app.ID, func(app *database.Application) {
		patch.Name.into(&app.Name)
		patch.Metadata.into((*metadata)(&app.Metadata))
		app.Declared, app.UpdatedAt.Time = false, c.Clock.Now()
	})
	if err != nil {
		return nil, err
	}
	return reply(c, c.showApplication(app)), nil
}

func (c *call) deleteApplication(app *database.Application, _ *none) (*none, error) {
	switch err := c.checkImported(app.Tenant); {
	case err != nil:
		return nil, err
	case slices.ContainsFunc(c.namespace.Tenants(app.Tenant), func(t v1alpha1.WebhookTenant) bool { return string(t.UID) == app.UID }):
		// That would bring it back, with its tokens.
		return nil, refuse(http.StatusConflict, "it is managed outside this API: delete its WebhookTenant first")
	case len(c.namespace.Subscriptions(app.Tenant)) > 0 && c.isOrphan(app):
		// To erase would hit the namesake's events too.
		return nil, c.Database.DeleteEndpoints(c.ctx, app.ID, 0)
	case len(c.namespace.Subscriptions(app.Tenant)) > 0:
		return nil, refuse(http.StatusConflict, "one of its endpoints is managed outside this API, and must be deleted there first")
	}
	// The sending ends first, and the row goes last, so that a call which breaks off can be made again.
	if err := cmp.Or(c.Database.DeleteEndpoints(c.ctx, app.ID, 0), c.namespace.DeleteObjects(c.ctx, app.Tenant)); err != nil {
		return nil, err
	}
	return nil, c.Database.DeleteApplication(c.ctx, app.ID)
}
