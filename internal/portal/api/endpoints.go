package api

import (
	"cmp"
	"net/http"
	"slices"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/portal/move"
	"github.com/outhook/outhook/internal/store/database"
)

// endpoints returns those of the path's application, and the subscriptions that have been declared for it. It is the only way to either.
func (c *call) endpoints() ([]*customer.Endpoint, error) {
	app, err := c.tenant()
	if err != nil || c.ownEndpoints != nil {
		return c.ownEndpoints, err
	}
	own, err := c.Database.Endpoints(c.ctx, app.ID)
	if err == nil {
		c.ownEndpoints = c.withDeclared(app, own)
	}
	return c.ownEndpoints, err
}

func (c *call) withDeclared(app *database.Application, own []*customer.Endpoint) []*customer.Endpoint {
	all := make([]*customer.Endpoint, len(own))
	for i, e := range own {
		all[i] = e.Under(c.namespace.Tenants(app.Tenant))
	}
	for _, sub := range c.namespace.Subscriptions(app.Tenant) {
		if !slices.ContainsFunc(own, func(e *customer.Endpoint) bool { return e.Name == sub.Name }) {
			all = append(all, move.Declared(sub))
		}
	}
	return all
}

// findEndpoint returns one by its id or its uid, or nil.
func findEndpoint(all []*customer.Endpoint, id string) (byUID *customer.Endpoint) {
	for _, e := range all {
		if id == "" {
			break
		} else if e.Name == id || e.ImportedID == id {
			return e
		} else if e.Alias == id {
			byUID = e
		}
	}
	return byUID
}

// endpoint returns the one that the path names.
func (c *call) endpoint() (*customer.Endpoint, error) {
	all, err := c.endpoints()
	e := findEndpoint(all, c.req.PathValue("endpoint_id"))
	if e == nil && err == nil {
		err = notFound("endpoint", c.req.PathValue("endpoint_id"))
	}
	return e, err
}

// ownEndpoint is endpoint for a request that needs its keys, or changes it.
func (c *call) ownEndpoint() (*customer.Endpoint, error) {
	e, err := c.endpoint()
	if err != nil {
		return nil, err
	} else if err := c.checkImported(c.own.Tenant); err != nil || e.ID == 0 {
		return nil, cmp.Or[error](err, errNotOwn)
	}
	return e, nil
}

func (c *call) listEndpoints(all []*customer.Endpoint, in *struct {
	Paging
	Order string `query:"order" enum:"ascending,descending" default:"descending"`
},
) (*answer[page[Endpoint]], error) {
	return pageOf(c, all, in.Paging, in.Order, byAge, c.showEndpoint)
}

func (c *call) getEndpoint(e *customer.Endpoint, _ *none) (*answer[Endpoint], error) {
	return reply(c, c.showEndpoint(e)), nil
}

var errEndpointUID = refuse(http.StatusConflict, "an endpoint has that uid already")

func (c *call) createEndpoint(app *database.Application, in *with[endpointIn]) (*answer[Endpoint], error) {
	e, err := c.newEndpoint(app, in.Body)
	if err != nil {
		return nil, err
	}
	err = c.Database.SaveEndpoint(c.ctx, app.ID, func(own []*customer.Endpoint) (*customer.Endpoint, error) {
		all := c.withDeclared(app, own)
		if i := slices.IndexFunc(all, func(other *customer.Endpoint) bool { return other.CreatedBy == e.CreatedBy && other.Alias == e.Alias }); i >= 0 {
			e = all[i]
			return nil, nil
		} else if findEndpoint(all, e.Alias) != nil {
			return nil, errEndpointUID
		} else if limit := c.limitsOf(app.Tenant).EndpointLimit(); len(all) >= limit {
			return nil, refuse(http.StatusBadRequest, "the application may have %d endpoints, and has them: delete one first", limit)
		}
		return e, nil
	})
	return reply(c, c.showEndpoint(e)), err
}

func (c *call) newEndpoint(app *database.Application, in endpointIn) (_ *customer.Endpoint, err error) {
	e := customer.NewRandom(c.namespace.Name, app.Tenant)
	e.CreatedBy, e.CreationTimestamp, e.UpdatedAt = c.requestID(), metav1.NewTime(c.Clock.Now()), c.Clock.Now()
	e.Keys.Current, err = keyOrNew("body.secret", in.Secret, "")
	patch := replacing(in.URL, in.EndpointFields)
	patch.Headers = in.Headers
	if err := cmp.Or(c.checkImported(app.Tenant), err, patch.applyTo(c, e), checkLogin(e)); err != nil {
		return nil, err
	}
	return e, c.checkAddress(e.Spec.URL)
}

func (c *call) upsertEndpoint(all []*customer.Endpoint, in *with[endpointUpsert]) (*answer[Endpoint], error) {
	id := c.req.PathValue("endpoint_id")
	if findEndpoint(all, id) != nil {
		return of((*call).ownEndpoint, (*call).patchEndpoint)(c, &with[endpointPatch]{replacing(in.Body.URL, in.Body.EndpointFields)})
	}
	if in.Body.UID.value = cmp.Or(in.Body.UID.value, id); in.Body.UID.value != id {
		return nil, errOtherUID
	}
	c.status = http.StatusCreated
	return c.createEndpoint(c.own, &with[endpointIn]{endpointIn{URL: in.Body.URL, EndpointFields: in.Body.EndpointFields}})
}

func (c *call) patchEndpoint(e *customer.Endpoint, in *with[endpointPatch]) (*answer[Endpoint], error) {
	// The operator is asked about a new address before the application is locked.
	before := e.Spec.URL
	if err := c.setURL(e, in.Body.URL); err != nil {
		return nil, err
	} else if e.Spec.URL != before {
		if err := c.checkAddress(e.Spec.URL); err != nil {
			return nil, err
		}
	}
	e, err := c.changeEndpoint(func(e *customer.Endpoint) error { return in.Body.applyTo(c, e) })
	if err != nil {
		return nil, err
	}
	return reply(c, c.showEndpoint(e)), nil
}

// changeEndpoint edits the latest version of the path's endpoint, in one transaction.
func (c *call) changeEndpoint(edit func(*customer.Endpoint) error) (*customer.Endpoint, error) {
	e, err := c.ownEndpoint()
	if err != nil {
		return nil, err
	}
	err = c.Database.SaveEndpoint(c.ctx, c.own.ID, func(all []*customer.Endpoint) (*customer.Endpoint, error) {
		i := slices.IndexFunc(all, func(latest *customer.Endpoint) bool { return latest.ID == e.ID })
		if i < 0 {
			return nil, notFound("endpoint", e.PublicID())
		}
		e, all[i].UpdatedAt = all[i], c.Clock.Now()
		uid, others := e.Alias, slices.Delete(c.withDeclared(c.own, all), i, i+1)
		if err := edit(e); err != nil {
			return nil, err
		} else if e.Alias != uid && findEndpoint(others, e.Alias) != nil {
			return nil, errEndpointUID
		}
		return e, checkLogin(e)
	})
	return e, err
}

func (c *call) deleteEndpoint(e *customer.Endpoint, _ *none) (*none, error) {
	return nil, c.Database.DeleteEndpoints(c.ctx, c.own.ID, e.ID)
}
