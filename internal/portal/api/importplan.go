package api

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/internal/svix"
	"github.com/outhook/outhook/pkg/webhook"
)

// An importPlan works out what an import does to one application. It goes part by part, such as an endpoint's key or one of its
// headers, and copies those that have changed in Svix since the import before.
type importPlan struct {
	*call
	*database.Import
	// before has the digests of that import.
	before map[string]string
	result svix.ImportResult
}

// isNews notes the digest of a part that Svix has, and reports whether the import before had another.
func (p *importPlan) isNews(part string, content ...any) bool {
	encoded, _ := json.Marshal(content) // A request has brought it.
	p.Digests[part] = digest(p.Application.Salt, string(encoded))
	news := p.Digests[part] != p.before[part]
	p.result.Changed = p.result.Changed || news
	return news
}

// explainHold tells a person why the endpoint with an id of Svix's is disabled, unless somebody has enabled it.
func (p *importPlan) explainHold(id string, e *customer.Endpoint, why string) {
	if e.Spec.Suspend {
		p.result.Needs = append(p.result.Needs, svix.ImportNeed{Endpoint: id, Problem: "it is disabled, and its messages wait, because " + why})
	}
}

func (p *importPlan) make(in svix.ImportedApplication) error {
	p.Digests = map[string]string{}
	if app := &p.Application; !p.operational {
		if p.isNews("uid", in.UID) {
			app.ImportedID, app.Alias, app.CreatedAt.Time = p.req.PathValue("app_id"), in.UID, cmp.Or(in.CreatedAt, app.CreatedAt.Time)
		}
		if p.isNews("settings", in.Name, in.Metadata, in.ThrottleRate) {
			app.Name, app.Metadata, app.RateLimit, app.UpdatedAt.Time = in.Name, in.Metadata, in.ThrottleRate, p.Clock.Now()
		}
	}
	for _, from := range in.Endpoints {
		if err := p.endpoint(from); err != nil {
			return err
		}
	}
	for _, e := range p.Endpoints {
		if e.ImportedID != "" && !slices.ContainsFunc(in.Endpoints, func(from svix.ImportedEndpoint) bool { return from.ID == e.ImportedID }) {
			p.hold(e, "Svix no longer has it: delete it, or enable it")
		}
	}
	return nil
}

// hold disables an endpoint that cannot be made as it is in Svix. It does that once, so that a person can overrule it.
func (p *importPlan) hold(e *customer.Endpoint, why string) {
	if p.isNews(e.ImportedID+"/held", why) {
		e.Spec.Suspend, p.Save = true, append(p.Save, e)
	}
	p.explainHold(e.ImportedID, e, why)
}

// find returns the endpoint that an import has made of one of Svix's, or that somebody has copied by hand, or nil.
func (p *importPlan) find(from svix.ImportedEndpoint, address string) *customer.Endpoint {
	if e := findEndpoint(p.Endpoints, from.ID); e != nil {
		return e
	}
	for _, e := range p.Endpoints {
		if e.ImportedID == "" && (e.Alias == from.UID && e.Alias != "" || string(e.Spec.URL) == address && e.Keys.Current == from.Key) {
			return e
		}
	}
	return nil
}

func (p *importPlan) endpoint(from svix.ImportedEndpoint) error {
	address, badURL := readURL(from.URL, "")
	e := p.find(from, address)
	switch {
	case e != nil && e.Unreadable != nil:
		return e.Unreadable
	case e == nil && p.before[from.ID+"/settings"] != "":
		// Somebody has deleted it here.
		p.Digests[from.ID+"/settings"] = p.before[from.ID+"/settings"]
		return nil
	case badURL != nil && (e == nil || e.ImportedID == ""):
		p.result.Needs = append(p.result.Needs, svix.ImportNeed{Endpoint: from.ID, Problem: "its URL cannot be used: " + badURL.Error(), NotCopied: true})
		return nil
	case badURL != nil:
		p.hold(e, "its new URL cannot be used: "+badURL.Error())
		return nil
	case e == nil:
		e = customer.NewRandom(p.namespace.Name, p.Application.Tenant)
		e.CreationTimestamp = metav1.NewTime(cmp.Or(from.CreatedAt, p.Clock.Now()))
	}
	changedBefore := p.result.Changed
	p.result.Changed = false
	lacks := p.copy(from, address, e)
	if p.result.Changed {
		e.UpdatedAt, p.Save = p.Clock.Now(), append(p.Save, e)
	}
	p.result.Changed = p.result.Changed || changedBefore
	for _, lack := range lacks {
		p.explainHold(from.ID, e, lack.why)
	}
	return nil
}

// A lack is something that an endpoint has in Svix, and not here. It is new unless a person may have seen it, and enabled the endpoint all the same.
type lack struct {
	why   string
	isNew bool
}

// copy gives an endpoint the parts that are news, and disables it if it would go out without something that it has in Svix.
func (p *importPlan) copy(from svix.ImportedEndpoint, address string, e *customer.Endpoint) (lacks []lack) {
	if p.isNews(from.ID+"/settings", from.UID, from.Description, from.EventTypes, from.Channels, from.ThrottleRate, from.Metadata, from.Version) {
		e.ImportedID, e.Alias, e.Metadata, e.ThrottleRate, e.Version = from.ID, from.UID, from.Metadata, from.ThrottleRate, from.Version
		e.Spec.Description, e.Spec.Channels, e.Spec.Events = from.Description, from.Channels, nil
		for _, name := range from.EventTypes {
			e.Spec.Events = append(e.Spec.Events, v1alpha1.EventPattern(name))
		}
	}
	moved := p.isNews(from.ID+"/url", address) && address != string(e.Spec.URL)
	if moved {
		// What somebody has set here for one URL must not go to another.
		e.Spec.Headers = nil
		p.moveTo(e, address)
	}
	lacks = slices.Concat(p.copyHeaders(from, e, moved), p.copyKey(from, e))
	for _, feature := range from.Features {
		lacks = append(lacks, lack{"it has " + feature + ", which a customer's endpoint cannot have here: enable it once its receiver can do without", p.isNews(from.ID + "/" + feature)})
	}
	if checkLogin(e) != nil {
		lacks = append(lacks, lack{"it has both a user in its URL and the header Authorization: remove one, and enable the endpoint", p.isNews(from.ID + "/login")})
	}
	if p.isNews(from.ID+"/disabled", from.Disabled) {
		p.setDisabled(e.WebhookSubscription, optional[bool]{true, from.Disabled || len(lacks) > 0})
	} else if slices.ContainsFunc(lacks, func(l lack) bool { return l.isNew }) {
		e.Spec.Suspend = true
	}
	return lacks
}

func (p *importPlan) copyHeaders(from svix.ImportedEndpoint, e *customer.Endpoint, moved bool) (lacks []lack) {
	part := func(name string) string { return from.ID + "/header/" + strings.ToLower(name) }
	for _, name := range slices.Concat(from.Sensitive, slices.Sorted(maps.Keys(from.Headers))) {
		value, isShown := from.Headers[name]
		news, why := p.isNews(part(name), value) || moved, "Svix does not show the value of the header %.64q: set it with endpoint.patchHeaders, and enable the endpoint"
		if isShown {
			why = "it lacks the header %.64q: enable the endpoint if its receiver can do without that"
		}
		if news && isShown {
			_ = setHeaders(e, headers{name: &value}, nil) // It then lacks the header.
		}
		if !slices.ContainsFunc(e.Spec.Headers, named(name)) {
			lacks = append(lacks, lack{fmt.Sprintf(why, name), news})
		}
	}
	e.Spec.Headers = slices.DeleteFunc(e.Spec.Headers, func(h v1alpha1.Header) bool {
		removed := p.before[part(string(h.Name))] != "" && p.Digests[part(string(h.Name))] == ""
		p.result.Changed = p.result.Changed || removed
		return removed
	})
	return lacks
}

func (p *importPlan) copyKey(from svix.ImportedEndpoint, e *customer.Endpoint) []lack {
	news := p.isNews(from.ID+"/key", from.Key)
	if key, err := keyOrNew("", from.Key, ""); err == nil && from.Key != "" {
		if news {
			e.Keys.Rotate(key, defaultGrace, p.Clock.Now())
		}
		return nil
	}
	e.Keys.Current = cmp.Or(e.Keys.Current, webhook.GenerateKey())
	return []lack{{"Svix does not show a key with which to sign: give its receiver the one from endpoint.getSecret, and enable the endpoint", news}}
}
