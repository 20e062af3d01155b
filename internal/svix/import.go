// Package svix copies a Svix environment to the portal, through the API of each.
package svix

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"
)

// workers is how many applications or event types are copied at once.
const workers = 8

// An Import copies an environment. To run it again copies what has changed in Svix since.
type Import struct {
	From, To *Client
	DryRun   bool
	// Changed is told of each thing that is copied, or would be. Progress is told the Report after each thing.
	Changed  func(what string)
	Progress func(Report)

	mu          sync.Mutex
	report      Report
	unexplained int
	// seen has the ids of Svix's applications.
	seen map[string]bool
}

// A Report is what an Import has found.
type Report struct {
	EventTypes, Applications, Endpoints int
	// Changed counts the event types and the applications that were new, or had changed.
	Changed int
	// Needs is what a person has to do, and NotCopied counts those of them that are missing in Outhook.
	Needs     []string
	NotCopied int
}

// Run returns what it has found, also beside an error.
func (m *Import) Run(ctx context.Context) (Report, error) {
	m.seen = map[string]bool{}
	err := inParallel(ctx, m.From, "/event-type?include_archived=true&with_content=true&", m.copyEventType)
	if err == nil {
		err = inParallel(ctx, m.From, "/app?order=ascending&", m.copyApplication)
	}
	if err == nil {
		err = m.copyOperationalEndpoints(ctx)
	}
	if err == nil {
		err = each(ctx, m.To, "/app?", m.checkStillThere)
	}
	slices.Sort(m.report.Needs)
	return m.report, err
}

func inParallel[T any](ctx context.Context, c *Client, route string, work func(context.Context, T) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(workers)
	err := each(ctx, c, route, func(item T) error {
		group.Go(func() error { return work(ctx, item) })
		return ctx.Err()
	})
	return cmp.Or(group.Wait(), err)
}

// An outcome is what has become of one event type or application.
type outcome struct {
	what string
	ImportResult
	// failure is why it was not copied, or nil.
	failure error
}

// maxUnexplained is how many things may fail for a cause that is not in themselves, before the import takes that for an outage.
const maxUnexplained = 5

// note adds an outcome to the report. It returns its failure if there is no use in going on.
func (m *Import) note(ctx context.Context, o outcome, count func(*Report)) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if o.failure != nil {
		if !hasStatus(o.failure, http.StatusBadRequest, http.StatusConflict, http.StatusRequestEntityTooLarge, http.StatusUnprocessableEntity) {
			m.unexplained++
		}
		if m.unexplained > maxUnexplained || ctx.Err() != nil {
			return fmt.Errorf("%s: %w", o.what, o.failure)
		}
		o.ImportResult = ImportResult{Needs: []ImportNeed{{Problem: o.failure.Error(), NotCopied: true}}}
	}
	for _, need := range o.Needs {
		about := o.what
		if need.Endpoint != "" {
			about += ", endpoint " + need.Endpoint
		}
		if need.NotCopied {
			about += " was not copied"
			m.report.NotCopied++
		}
		m.report.Needs = append(m.report.Needs, about+": "+need.Problem)
	}
	if o.Changed {
		m.report.Changed++
		m.Changed(o.what)
	}
	count(&m.report)
	m.Progress(m.report)
	return nil
}

// eventTypeFields are those that both APIs take and show.
type eventTypeFields struct {
	Description  string                     `json:"description"`
	Archived     bool                       `json:"archived"`
	Deprecated   bool                       `json:"deprecated"`
	GroupName    string                     `json:"groupName,omitempty"`
	FeatureFlags []string                   `json:"featureFlags,omitempty"`
	Schemas      map[string]json.RawMessage `json:"schemas,omitempty"`
}

func (f eventTypeFields) equal(other eventTypeFields) bool {
	// These have been read from JSON.
	own, _ := json.Marshal(f)
	others, _ := json.Marshal(other)
	return bytes.Equal(own, others)
}

type eventType struct {
	eventTypeFields
	Name, FeatureFlag string
}

func (m *Import) copyEventType(ctx context.Context, t eventType) error {
	if len(t.FeatureFlags) == 0 {
		t.FeatureFlags = strings.Fields(t.FeatureFlag)
	}
	var present eventTypeFields
	route, o := "/event-type/"+url.PathEscape(t.Name), outcome{what: "event type " + t.Name}
	err := m.To.call(ctx, http.MethodGet, route, nil, &present)
	if err != nil && !hasStatus(err, http.StatusNotFound) {
		return err
	}
	o.Changed = err != nil || !present.equal(t.eventTypeFields)
	if o.Changed && !m.DryRun {
		o.failure = m.To.call(ctx, http.MethodPut, route, t.eventTypeFields, &struct{}{})
	}
	if hasStatus(o.failure, http.StatusUnprocessableEntity, http.StatusRequestEntityTooLarge) && t.Schemas != nil {
		o.Needs, t.Schemas = []ImportNeed{{Problem: "it has no schema here, because " + o.failure.Error()}}, present.Schemas
		o.Changed = err != nil || !present.equal(t.eventTypeFields)
		o.failure = m.To.call(ctx, http.MethodPut, route, t.eventTypeFields, &struct{}{})
	}
	return m.note(ctx, o, func(r *Report) { r.EventTypes++ })
}

// These are as Svix shows them. Older servers have other names for some fields.
type (
	application struct {
		ImportedApplication
		ID        string
		RateLimit int32
	}
	listedEndpoint struct {
		ImportedEndpoint
		FilterTypes []string
		RateLimit   int32
	}
)

func (m *Import) copyApplication(ctx context.Context, app application) (err error) {
	route, what := "/app/"+url.PathEscape(app.ID), "application "+app.ID
	if app.UID != "" {
		what += " (" + app.UID + ")"
	}
	app.ThrottleRate = cmp.Or(app.ThrottleRate, app.RateLimit)
	app.Endpoints, err = m.readEndpoints(ctx, route+"/endpoint", true)
	if hasStatus(err, http.StatusNotFound) {
		// It has just been deleted.
		return nil
	}
	hasSinks := false
	if err == nil {
		hasSinks, err = m.hasSinks(ctx, route)
	}
	o := outcome{what: what, failure: err}
	if err == nil {
		o = m.send(ctx, what, route, app.ImportedApplication)
	}
	if hasSinks {
		o.Needs = append(o.Needs, ImportNeed{Problem: "it has destinations that are no webhooks, such as a queue or a poller, and those were left out"})
	}
	return m.note(ctx, o, func(r *Report) {
		m.seen[app.ID] = true
		r.Applications, r.Endpoints = r.Applications+1, r.Endpoints+len(app.Endpoints)
	})
}

func (m *Import) copyOperationalEndpoints(ctx context.Context) error {
	endpoints, err := m.readEndpoints(ctx, "/operational-webhook/endpoint", false)
	if hasStatus(err, http.StatusNotFound, http.StatusNotImplemented) {
		// The open-source server has none.
		return nil
	} else if err != nil {
		return fmt.Errorf("the operational webhooks: %w", err)
	}
	return m.note(ctx, m.send(ctx, "operational webhooks", "/operational-webhook", ImportedApplication{Endpoints: endpoints}), func(r *Report) { r.Endpoints += len(endpoints) })
}

func (m *Import) send(ctx context.Context, what, route string, app ImportedApplication) outcome {
	o := outcome{what: what}
	o.failure = m.To.call(ctx, http.MethodPut, fmt.Sprintf("/import%s?dry_run=%t", route, m.DryRun), app, &o.ImportResult)
	return o
}

func (m *Import) readEndpoints(ctx context.Context, route string, ofCustomer bool) (all []ImportedEndpoint, err error) {
	err = each(ctx, m.From, route+"?", func(listed listedEndpoint) error {
		e, one := listed.ImportedEndpoint, route+"/"+url.PathEscape(listed.ID)
		e.ThrottleRate = cmp.Or(e.ThrottleRate, listed.RateLimit)
		if e.EventTypes == nil {
			e.EventTypes = listed.FilterTypes
		}
		// The answers have the fields key, headers and sensitive.
		err := m.From.call(ctx, http.MethodGet, one+"/secret", nil, &e)
		if err == nil {
			err = m.From.call(ctx, http.MethodGet, one+"/headers", nil, &e)
		}
		if err == nil && ofCustomer {
			e.Features, err = m.featuresOf(ctx, one)
		}
		if hasStatus(err, http.StatusNotFound) && hasStatus(m.From.call(ctx, http.MethodGet, one, nil, &struct{}{}), http.StatusNotFound) {
			// It has just been deleted.
			return nil
		} else if err != nil {
			return &unreadError{fmt.Errorf("endpoint %s: %w", e.ID, err)}
		}
		// Svix lists a set, in any order.
		slices.Sort(e.Sensitive)
		slices.Sort(e.EventTypes)
		slices.Sort(e.Channels)
		all = append(all, e)
		return nil
	})
	return all, err
}

// An unreadError is about one endpoint. It hides the status of its cause, which says nothing of the endpoint's application.
type unreadError struct{ error }

// isUnsupported reports whether an error says that the server, or the plan, lacks a feature. The token has just read a key, so it is not at fault.
func isUnsupported(err error) bool {
	return hasStatus(err, http.StatusNotFound, http.StatusNotImplemented, http.StatusForbidden, http.StatusMethodNotAllowed)
}

// features are those of the hosted service that change an endpoint's requests.
var features = []struct{ route, name string }{
	{"/transformation", "a transformation"}, {"/oauth-config", "OAuth"}, {"/mtls-config", "a client certificate"}, {"/ca", "a certificate authority of its own"},
}

func (m *Import) featuresOf(ctx context.Context, endpointRoute string) (names []string, _ error) {
	for _, feature := range features {
		var answer struct {
			Enabled bool
			Cert    string
		}
		if err := m.From.call(ctx, http.MethodGet, endpointRoute+feature.route, nil, &answer); err != nil && !isUnsupported(err) {
			return nil, err
		} else if answer.Enabled || answer.Cert != "" {
			names = append(names, feature.name)
		}
	}
	return names, nil
}

// hasSinks reports whether an application has destinations that are no webhooks, such as a queue or a poller.
func (m *Import) hasSinks(ctx context.Context, applicationRoute string) (bool, error) {
	for _, route := range []string{"/destination", "/sink"} {
		var page struct{ Data []struct{} }
		if err := m.From.call(ctx, http.MethodGet, applicationRoute+route+"?limit=1", nil, &page); len(page.Data) > 0 || err != nil && !isUnsupported(err) {
			return err == nil, err
		}
	}
	return false, nil
}

// importedID tells one of Svix's from an id that the portal has made up, which is shorter.
var importedID = regexp.MustCompile(`^app_[A-Za-z0-9]{27}$`)

// checkStillThere names an application that an earlier import has brought, and Svix no longer has. To delete it would erase its messages.
func (m *Import) checkStillThere(app application) error {
	if importedID.MatchString(app.ID) && !m.seen[app.ID] {
		m.report.Needs = append(m.report.Needs, "application "+app.ID+": Svix does not have it; if its customer has left, end it with application.delete")
	}
	return nil
}
