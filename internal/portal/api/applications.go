package api

import (
	"cmp"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/store/database"
)

// ApplicationFields are those that every write of an application takes.
type ApplicationFields struct {
	UID      optional[string]   `json:"uid,omitzero" doc:"Another id for the application. Its first one is also its id, and its tenant."`
	Metadata optional[metadata] `json:"metadata,omitzero"`
	Throttling
}

type applicationIn struct {
	Name string `json:"name" minLength:"1" maxLength:"4096"`
	ApplicationFields
}

type applicationPatch struct {
	Name optional[string] `json:"name,omitzero" minLength:"1" maxLength:"4096"`
	ApplicationFields
}

type application struct {
	ID       string   `json:"id" doc:"It never changes."`
	UID      *string  `json:"uid"`
	Name     string   `json:"name"`
	Metadata metadata `json:"metadata" doc:"Empty for a portal token."`
	Throttled
	Times
}

// An id of dots alone could not stand in a path.
var uidPattern = regexp.MustCompile(`^\.*[A-Za-z0-9_:-][A-Za-z0-9_.:-]*$`)

func checkUID(location, uid string) error {
	if len(uid) > 256 || !uidPattern.MatchString(uid) {
		return invalid(location, "it must be 1 to 256 letters, digits and _.:-, and not only dots")
	} else if uid == event.OperationalTenant {
		return invalid(location, "it is Outhook's own")
	}
	return nil
}

func (c *call) showApplication(app *database.Application) application {
	name, own := app.Name, app.Metadata
	if t := c.declarationOf(app); t != nil {
		name, own = t.Spec.DisplayName, t.Spec.Metadata
	}
	out := application{
		ID: database.PublicID(app), UID: orNull(app.Alias), Name: cmp.Or(name, app.Tenant), Metadata: metadata{},
		Throttled: throttled(app.RateLimit), Times: newTimes(app.CreatedAt.Time, app.UpdatedAt.Time),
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
	WithRealOnes    bool   `query:"exclude_apps_with_svix_play_endpoints"`
},
) (*answer[page[application]], error) {
	if in.Iterator == "" {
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
	q := database.ApplicationQuery{WithEndpoints: in.WithEndpoints, WithEnabled: in.WithEnabledOnes}
	for _, sub := range c.namespace.AllSubscriptions() {
		q.Declaring = append(q.Declaring, sub.Spec.Tenant)
		if !isDisabled(sub) {
			q.DeclaringEnabled = append(q.DeclaringEnabled, sub.Spec.Tenant)
		}
	}
	read := func(w window) (_ []database.Application, err error) {
		q.Descending, q.Limit = w.isDescending(in.Order), w.limit
		q.After, err = w.rowID()
		if err != nil {
			return nil, err
		} else if in.WithRealOnes {
			return c.withoutPlayers(q)
		}
		return c.Database.ListApplications(c.ctx, c.namespace.Name, q)
	}
	return list(c, in.Paging, read, func(app database.Application) string { return strconv.FormatInt(app.ID, 10) },
		func(app database.Application) (application, error) { return c.showApplication(&app), nil })
}

// withoutPlayers leaves out the applications whose endpoints all lead to Svix's site for trying webhooks out. URLs are encrypted, so the database cannot.
func (c *call) withoutPlayers(q database.ApplicationQuery) (found []database.Application, _ error) {
	isReal := func(e *customer.Endpoint) bool {
		return !strings.HasPrefix(string(e.Spec.URL), "https://play.svix.com/")
	}
	for len(found) < q.Limit {
		some, err := c.Database.ListApplications(c.ctx, c.namespace.Name, q)
		if err != nil || len(some) == 0 {
			return found, err
		}
		for _, app := range some {
			own, err := c.Database.Endpoints(c.ctx, app.ID)
			if err != nil {
				return nil, err
			} else if all := c.withDeclared(&app, own); len(all) == 0 || slices.ContainsFunc(all, isReal) {
				found = append(found, app)
			}
			q.After = app.ID
		}
	}
	return found, nil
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
	case isFormerUID(app, in.Body.UID.value):
		return nil, database.ErrNameTaken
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

var errOtherUID = invalid("body.uid", "to make a new one, it must be the one in the path")

func (c *call) upsertApplication(in *with[applicationIn]) (*answer[application], error) {
	id, fields := c.req.PathValue("app_id"), in.Body.ApplicationFields
	if known, err := c.findTenant(id); err != nil {
		return nil, err
	} else if known == nil && cmp.Or(fields.UID.value, id) != id {
		return nil, errOtherUID
	} else if known != nil && (database.PublicID(known) != id && known.Alias != id || isFormerUID(known, cmp.Or(fields.UID.value, id))) {
		// The caller may mean a new customer.
		return nil, database.ErrNameTaken
	}
	app, made, err := c.createTenant(id, in.Body, false)
	if err != nil {
		return nil, err
	} else if made {
		c.status = http.StatusCreated
		return reply(c, c.showApplication(app)), nil
	}
	fields.UID.sent, fields.Metadata.sent, fields.ThrottleRate.sent = fields.UID.value != "", true, true
	return c.changeApplication(app, applicationPatch{optional[string]{true, in.Body.Name}, fields})
}

// patchApplication, without any field, also says that an orphan is still the same customer.
func (c *call) patchApplication(app *database.Application, in *with[applicationPatch]) (*answer[application], error) {
	if p := in.Body; p.Name.sent || p.UID.sent || p.Metadata.sent || p.Throttling != (Throttling{}) {
		if _, err := c.vouchFor(app, nil); err != nil {
			return nil, err
		}
	}
	return c.changeApplication(app, in.Body)
}

func (c *call) changeApplication(app *database.Application, patch applicationPatch) (*answer[application], error) {
	if c.declarationOf(app) != nil {
		return nil, cmp.Or[error](c.checkImported(app.Tenant), errNotOwn)
	} else if err := cmp.Or(c.checkImported(app.Tenant), patch.Metadata.value.check(), patch.throttle(new(int32))); err != nil {
		return nil, err
	}
	if uid := patch.UID.value; uid != "" && uid != app.Alias && uid != app.Tenant {
		if err := checkUID("body.uid", uid); err != nil {
			return nil, err
		} else if len(c.namespace.Tenants(uid))+len(c.namespace.Subscriptions(uid)) > 0 {
			return nil, database.ErrNameTaken
		}
	}
	app, err := c.Database.ChangeApplication(c.ctx, app.ID, func(app *database.Application) {
		patch.Name.into(&app.Name)
		patch.UID.into(&app.Alias)
		patch.Metadata.into((*metadata)(&app.Metadata))
		_ = patch.throttle(&app.RateLimit) // It has been checked.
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
	if err := cmp.Or(c.Database.DeleteEndpoints(c.ctx, app.ID, 0), c.namespace.DeleteObjects(c.ctx, app.Tenant, time.Time{})); err != nil {
		return nil, err
	}
	return nil, c.Database.DeleteApplication(c.ctx, app.ID)
}
