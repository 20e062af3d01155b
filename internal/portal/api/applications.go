package api

import (
	"cmp"
	"net/http"
	"regexp"
	"slices"

	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/portal/view"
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

func (c *call) showApplication(t *v1alpha1.WebhookTenant) application {
	id := string(t.Spec.ID)
	out := application{ID: id, Name: cmp.Or(t.Spec.DisplayName, id), Metadata: metadata{}, Times: timesOf(t)}
	if !generatedID.MatchString(id) {
		out.UID = &id
	}
	if c.claims == nil {
		out.Metadata = metadata(t.Spec.Metadata).orEmpty()
	}
	return out
}

// findTenant returns nil if no tenant has the id.
func (c *call) findTenant(id string) (*v1alpha1.WebhookTenant, error) {
	if t := c.namespace.Tenant(id); t != nil || checkUID("", id) != nil {
		return t, nil
	}
	if c.id == sendMessage {
		// Messages may come faster than the API server can be asked.
		if err := c.limits.charge(c.keyLimits, false); err != nil {
			return nil, err
		}
	}
	return readByID(c, id, func(t *v1alpha1.WebhookTenant) string { return string(t.Spec.ID) })
}

// tenant returns the one that the path names. For a portal token, admit has made sure that this is its own.
func (c *call) tenant() (*v1alpha1.WebhookTenant, error) {
	if c.own != nil {
		return c.own, nil
	}
	t, err := c.findTenant(c.req.PathValue("app_id"))
	if t == nil && err == nil {
		err = notFound("application")
	}
	return t, err
}

// tenantOrNew is tenant for a request that may bring the application along.
func (c *call) tenantOrNew(in *applicationIn) (*v1alpha1.WebhookTenant, error) {
	id := c.req.PathValue("app_id")
	t, err := c.findTenant(id)
	switch {
	case t != nil || err != nil:
		return t, err
	case in == nil:
		return nil, notFound("application")
	case in.UID.value != id:
		return nil, invalid("body.application.uid", "it must be the id in the path")
	}
	if err := c.require(permission{tenants, "create"}); err != nil {
		return nil, err
	}
	t, _, err = c.ensureTenant(id, *in)
	return t, err
}

// ensureTenant creates a tenant unless one has the id, and reports whether this request has made it.
func (c *call) ensureTenant(id string, in applicationIn) (_ *v1alpha1.WebhookTenant, made bool, err error) {
	if err := cmp.Or(checkUID("body.uid", id), in.Metadata.value.check()); err != nil {
		return nil, false, err
	}
	t := c.namespace.Tenant(id)
	if t == nil {
		t = &v1alpha1.WebhookTenant{
			ObjectMeta: c.newMeta(nameFor(id)),
			Spec:       v1alpha1.WebhookTenantSpec{ID: v1alpha1.TenantID(id), DisplayName: in.Name, Metadata: in.Metadata.value},
		}
		if err = c.Client.Create(c.ctx, t); apierrors.IsAlreadyExists(err) {
			if t, err = c.findTenant(id); t == nil && err == nil {
				err = errNotOwn
			}
		}
		if err != nil {
			return nil, false, err
		}
		view.Written(c.ctx, c.namespace, t)
	}
	return t, c.madeByThisRequest(t), nil
}

func (c *call) listApplications(in *struct {
	Paging
	Order           string `query:"order" enum:"ascending,descending" default:"ascending"`
	WithEndpoints   bool   `query:"exclude_apps_with_no_endpoints"`
	WithEnabledOnes bool   `query:"exclude_apps_with_disabled_endpoints"`
},
) (*answer[page[application]], error) {
	all := slices.DeleteFunc(c.namespace.Tenants(), func(t *v1alpha1.WebhookTenant) bool {
		endpoints := c.namespace.Endpoints(string(t.Spec.ID))
		if len(endpoints) == 0 {
			return in.WithEndpoints
		}
		return in.WithEnabledOnes && len(slices.DeleteFunc(endpoints, isDisabled)) == 0
	})
	return pageOf(c, all, in.Paging, in.Order, byAge, c.showApplication)
}

func (c *call) createApplication(in *struct {
	GetIfExists bool `query:"get_if_exists"`
	Body        applicationIn
},
) (*answer[application], error) {
	t, made, err := c.ensureTenant(cmp.Or(in.Body.UID.value, "app_"+c.requestID()), in.Body)
	switch {
	case err != nil:
		return nil, err
	case !made && !in.GetIfExists:
		return nil, refuse(http.StatusConflict, "an application has that uid already")
	case !made:
		c.status = http.StatusOK
	}
	return reply(c, c.showApplication(t)), nil
}

func (c *call) getApplication(*none) (*answer[application], error) {
	t, err := c.tenant()
	if err != nil {
		return nil, err
	}
	return reply(c, c.showApplication(t)), nil
}

var errOtherUID = invalid("body.uid", "it cannot be changed, and must be the one in the path")

func (c *call) upsertApplication(in *with[applicationIn]) (*answer[application], error) {
	id := c.req.PathValue("app_id")
	if cmp.Or(in.Body.UID.value, id) != id {
		return nil, errOtherUID
	}
	t, made, err := c.ensureTenant(id, in.Body)
	if err != nil {
		return nil, err
	} else if made {
		c.status = http.StatusCreated
		return reply(c, c.showApplication(t)), nil
	}
	return c.changeTenant(t, applicationPatch{
		Name: optional[string]{true, in.Body.Name}, ApplicationFields: ApplicationFields{Metadata: optional[metadata]{true, in.Body.Metadata.value}},
	})
}

func (c *call) patchApplication(in *with[applicationPatch]) (*answer[application], error) {
	t, err := c.tenant()
	if err != nil {
		return nil, err
	}
	if uid := in.Body.UID; uid.sent && uid.value != string(t.Spec.ID) && (uid.value != "" || !generatedID.MatchString(string(t.Spec.ID))) {
		return nil, errOtherUID
	}
	return c.changeTenant(t, in.Body)
}

func (c *call) changeTenant(t *v1alpha1.WebhookTenant, patch applicationPatch) (*answer[application], error) {
	t, err := change(c, t, func(t *v1alpha1.WebhookTenant) error {
		patch.Name.into(&t.Spec.DisplayName)
		patch.Metadata.into((*metadata)(&t.Spec.Metadata))
		return patch.Metadata.value.check()
	})
	if err != nil {
		return nil, err
	}
	view.Written(c.ctx, c.namespace, t)
	return reply(c, c.showApplication(t)), nil
}

// deleteApplication takes the endpoints first, so that a call which breaks off can be made again.
func (c *call) deleteApplication(*none) (*none, error) {
	t, err := c.tenant()
	if err == nil {
		t, err = readOwn(c, t)
	}
	if err != nil {
		return nil, err
	}
	if err := c.removeEndpointsOf(t); err != nil {
		return nil, err
	}
	if err := remove(c, t); err != nil {
		return nil, err
	}
	view.Deleted(c.ctx, c.namespace, t)
	// One may have been made meanwhile, and the next application with this id would inherit it. For any that is later still, see storeEndpoint.
	return nil, c.removeEndpointsOf(t)
}

func (c *call) removeEndpointsOf(t *v1alpha1.WebhookTenant) error {
	endpoints, err := c.namespace.LatestEndpoints(c.ctx, string(t.Spec.ID))
	if err != nil {
		return err
	}
	if slices.ContainsFunc(endpoints, func(sub *v1alpha1.WebhookSubscription) bool { return !isOwn(sub) }) {
		return refuse(http.StatusConflict, "one of its endpoints is managed outside this API, and must be deleted there first")
	}
	for _, sub := range endpoints {
		if err := c.removeEndpoint(sub); err != nil {
			return err
		}
	}
	return nil
}
