package api

import (
	"cmp"
	"regexp"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/internal/svix"
)

// An importRequest brings an application as Svix has it.
type importRequest struct {
	DryRun bool `query:"dry_run"`
	Body   svix.ImportedApplication
}

var svixID = regexp.MustCompile(`^app_[A-Za-z0-9]{1,64}$`)

// importApplication copies what has changed in Svix since the last time, and so leaves alone what has changed only here.
func (c *call) importApplication(in *importRequest) (*answer[svix.ImportResult], error) {
	app, err := c.applicationFor(in)
	if err != nil {
		return nil, err
	}
	var result svix.ImportResult
	plan := func(m *database.Import) error {
		p := &importPlan{call: c, Import: m, before: m.Digests}
		err := p.make(in.Body)
		result = p.result
		return err
	}
	if app.ID == 0 {
		err = plan(&database.Import{Application: *app})
	} else {
		err = c.Database.ImportApplication(c.ctx, app.ID, in.DryRun, plan)
	}
	if err != nil {
		return nil, err
	}
	for _, e := range in.Body.Endpoints {
		if address, err := readURL(e.URL, ""); err == nil && c.checkAddress(v1alpha1.HTTPURL(address)) != nil {
			result.Needs = append(result.Needs, svix.ImportNeed{Endpoint: e.ID, Problem: "its messages wait, because the egress rules of the WebhookConfig block its URL"})
		}
	}
	return reply(c, result), nil
}

// applicationFor returns the one that an earlier import has made, or that has the uid. Otherwise it makes one.
func (c *call) applicationFor(in *importRequest) (*database.Application, error) {
	id, uid := c.req.PathValue("app_id"), in.Body.UID
	if c.operational {
		return c.tenant()
	} else if !svixID.MatchString(id) {
		return nil, invalid("path.app_id", "it must be an id of Svix's, which starts with app_")
	}
	app, err := c.findTenant(id)
	switch {
	case app != nil || err != nil:
	case in.DryRun:
		app, err = c.findTenant(uid)
		app = cmp.Or(app, &database.Application{Tenant: cmp.Or(uid, id), Alias: uid})
	default:
		app, _, err = c.createTenant(cmp.Or(uid, id), applicationIn{Name: in.Body.Name}, true)
	}
	switch {
	case err != nil:
		return nil, err
	case app.ImportedID != id && (app.ImportedID != "" || isFormerUID(app, uid)):
		return nil, database.ErrNameTaken
	case app.Declared && !in.DryRun:
		return nil, errNotOwn
	case uid != "":
		err = checkUID("body.uid", uid)
	}
	return app, cmp.Or(err, c.checkImported(app.Tenant))
}
