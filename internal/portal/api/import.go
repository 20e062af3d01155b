package api

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/internal/svix"
	"github.com/outhook/outhook/pkg/webhook"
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
	plan := func(app *database.Application, all []*customer.Endpoint) (database.Import, error) {
		p := &importPlan{call: c, app: app, before: app.Imported, endpoints: all}
		err := p.make(in.Body)
		result = p.result
		return p.Import, err
	}
	if in.DryRun {
		all, unread := c.Database.Endpoints(c.ctx, app.ID)
		_, err = plan(app, all)
		err = cmp.Or(unread, err)
	} else {
		err = c.Database.ImportApplication(c.ctx, app.ID, plan)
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

// An importPlan works out what an import does to one application.
type importPlan struct {
	*call
	database.Import
	app *database.Application
	// before has the digests of the latest import.
	before    map[string]string
	endpoints []*customer.Endpoint
	result    svix.ImportResult
}

// isNews notes the digest of something that Svix has, and reports whether the latest import had another.
func (p *importPlan) isNews(id string, content any) bool {
	encoded, _ := json.Marshal(content) // A request has brought it.
	p.app.Imported[id] = digest(p.app.Salt, string(encoded))
	news := p.app.Imported[id] != p.before[id]
	p.result.Changed = p.result.Changed || news
	return news
}

func (p *importPlan) make(in svix.ImportedApplication) error {
	app, endpoints := p.app, in.Endpoints
	app.Imported, in.Endpoints = map[string]string{}, nil
	if !p.operational && p.isNews("", in) {
		app.ImportedID, app.Alias, app.Name, app.Metadata, app.RateLimit = p.req.PathValue("app_id"), in.UID, in.Name, in.Metadata, in.ThrottleRate
		app.CreatedAt.Time, app.UpdatedAt.Time = cmp.Or(in.CreatedAt, app.CreatedAt.Time), p.Clock.Now()
	}
	for _, from := range endpoints {
		if err := p.endpoint(from); err != nil {
			return err
		}
	}
	for _, e := range p.endpoints {
		if e.ImportedID != "" && !slices.ContainsFunc(endpoints, func(from svix.ImportedEndpoint) bool { return from.ID == e.ImportedID }) {
			p.Delete, p.result.Changed = append(p.Delete, e), true
		}
	}
	return nil
}

func (p *importPlan) endpoint(from svix.ImportedEndpoint) error {
	e := findEndpoint(p.endpoints, from.ID)
	if namesake := findEndpoint(p.endpoints, from.UID); e == nil && namesake != nil && namesake.ImportedID == "" {
		e = namesake
	}
	address, badURL := readURL(from.URL, "")
	switch {
	case e != nil && e.Unreadable != nil:
		return e.Unreadable
	case badURL != nil:
		p.result.Needs = append(p.result.Needs, svix.ImportNeed{Endpoint: from.ID, Problem: "its URL cannot be used: " + badURL.Error(), NotCopied: true})
		if e != nil && !e.Spec.Suspend {
			// Its messages are no longer meant for the URL that it has here.
			e.Spec.Suspend, p.Save = true, append(p.Save, e)
		}
		return nil
	case p.isNews(from.ID, from):
		if e == nil {
			e = customer.NewRandom(p.namespace.Name, p.app.Tenant)
			e.CreationTimestamp = metav1.NewTime(cmp.Or(from.CreatedAt, p.Clock.Now()))
		}
		p.copy(from, address, e)
		p.Save = append(p.Save, e)
	}
	if e != nil && e.Spec.Suspend {
		for _, problem := range lacks(from, e) {
			p.result.Needs = append(p.result.Needs, svix.ImportNeed{Endpoint: from.ID, Problem: "it is disabled, and its messages wait, because " + problem})
		}
	}
	return nil
}

// copy makes an endpoint as it is in Svix, and disables it if it would go out without something that it has there.
func (p *importPlan) copy(from svix.ImportedEndpoint, address string, e *customer.Endpoint) {
	// What somebody has added for a sensitive header stays, unless it would go to another URL.
	e.Spec.Headers = slices.DeleteFunc(e.Spec.Headers, func(h v1alpha1.Header) bool { return address != string(e.Spec.URL) || !named(from.Sensitive...)(h) })
	p.moveTo(e, address)
	for _, name := range slices.Sorted(maps.Keys(from.Headers)) {
		_ = setHeaders(e, headers{name: new(from.Headers[name])}, nil) // lacks names those that were refused.
	}
	if key, err := keyOrNew("", from.Key, ""); err == nil && from.Key != "" && key != e.Keys.Current {
		e.Keys.Rotate(key, defaultGrace, p.Clock.Now())
	} else if e.Keys.Current == "" {
		e.Keys.Current = webhook.GenerateKey()
	}
	e.ImportedID, e.Alias, e.Metadata, e.ThrottleRate, e.UpdatedAt = from.ID, from.UID, from.Metadata, from.ThrottleRate, p.Clock.Now()
	e.Spec.Description, e.Spec.Channels, e.Spec.Events = from.Description, from.Channels, nil
	for _, name := range from.EventTypes {
		e.Spec.Events = append(e.Spec.Events, v1alpha1.EventPattern(name))
	}
	p.setDisabled(e.WebhookSubscription, optional[bool]{true, from.Disabled || len(lacks(from, e)) > 0})
}

// lacks returns what an endpoint has in Svix, and not here.
func lacks(from svix.ImportedEndpoint, e *customer.Endpoint) (problems []string) {
	for _, name := range slices.Concat(from.Sensitive, slices.Sorted(maps.Keys(from.Headers))) {
		switch {
		case slices.ContainsFunc(e.Spec.Headers, named(name)):
		case slices.Contains(from.Sensitive, name):
			problems = append(problems, fmt.Sprintf("Svix does not show the value of the header %.64q: set it with endpoint.patchHeaders, and enable the endpoint", name))
		default:
			problems = append(problems, fmt.Sprintf("the header %.64q cannot be sent: enable the endpoint if its receiver can do without that", name))
		}
	}
	if from.Transformed {
		problems = append(problems, "it has a transformation, which Outhook does not run: enable the endpoint once its receiver takes the payloads as they are")
	}
	if e.Keys.Current != strings.TrimSpace(from.Key) {
		problems = append(problems, "Svix does not show a key with which to sign: give its receiver the one from endpoint.getSecret, and enable the endpoint")
	}
	if checkLogin(e) != nil {
		problems = append(problems, "it has both a user in its URL and the header Authorization: remove one, and enable the endpoint")
	}
	return problems
}
