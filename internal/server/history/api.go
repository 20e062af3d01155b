// Package history serves the events and records in the database as the aggregated API history.outhook.dev. The API server
// passes requests on to it, and says who made them.
package history

import (
	"context"
	"errors"
	"hash/crc32"
	"net/http"
	"strings"

	"golang.org/x/sync/semaphore"
	authenticationv1 "k8s.io/api/authentication/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	utilruntime "k8s.io/apimachinery/pkg/util/runtime"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/apiserver/pkg/endpoints/request"
	"sigs.k8s.io/controller-runtime/pkg/client"

	historyv1alpha1 "github.com/outhook/outhook/api/history/v1alpha1"
	"github.com/outhook/outhook/internal/replay"
	"github.com/outhook/outhook/internal/server"
	"github.com/outhook/outhook/internal/server/auth"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/internal/subscription"
)

// At most maxRequests use the database at once, so that readers cannot hold up deliveries. Half of them are open to one namespace,
// or to those that share one of the groups.
const maxRequests, groups = 4, 64

var (
	groupVersion = historyv1alpha1.GroupVersion
	resource     = groupVersion.WithResource(historyv1alpha1.Records).GroupResource()
	root         = "/apis/" + groupVersion.String()
	requestInfos = request.RequestInfoFactory{APIPrefixes: sets.NewString("apis")}
)

// An API serves WebhookRecords, WebhookEvents and WebhookEndpoints, and takes the requests of kubectl outhook about them.
type API struct {
	Database *database.Store
	Replayer *replay.Replayer
	Trust    *Trust
	Reviewer *auth.Reviewer
	// Events takes what is published through the API server.
	Events *server.API
	// Cache and Resolver say why a subscription's deliveries wait.
	Cache    client.Reader
	Resolver *subscription.Resolver

	slots   *semaphore.Weighted
	slotsOf [groups]*semaphore.Weighted
	codecs  serializer.CodecFactory
}

// A call is a request whose sender may make it.
type call struct {
	*http.Request
	*request.RequestInfo
	user authenticationv1.UserInfo
}

func (c call) resource() schema.GroupResource {
	return groupVersion.WithResource(c.Resource).GroupResource()
}

// verbs maps each that a path takes to what serves it.
type verbs map[string]func(call) (any, error)

// Handler returns the routes. Discovery and OpenAPI never need the database: while they fail, no namespace can be deleted.
func (a *API) Handler() (http.Handler, error) {
	scheme := runtime.NewScheme()
	utilruntime.Must(errors.Join(historyv1alpha1.AddToScheme(scheme), metav1.AddMetaToScheme(scheme)))
	a.slots, a.codecs = semaphore.NewWeighted(maxRequests), serializer.NewCodecFactory(scheme)
	for i := range a.slotsOf {
		a.slotsOf[i] = semaphore.NewWeighted(maxRequests / 2)
	}

	mux := http.NewServeMux()
	if err := addDescriptions(mux); err != nil {
		return nil, err
	}
	const inNamespace, byName = "/namespaces/{namespace}/", "/{name}"
	for path, served := range map[string]verbs{
		"/" + historyv1alpha1.Records:                    {"list": a.list},
		inNamespace + historyv1alpha1.Records:            {"list": a.list, "patch": a.patchPage},
		inNamespace + historyv1alpha1.Records + byName:   {"get": a.get, "patch": a.patch},
		"/" + historyv1alpha1.Events:                     {"list": a.listEvents},
		inNamespace + historyv1alpha1.Events:             {"list": a.listEvents},
		inNamespace + historyv1alpha1.Events + byName:    {"get": a.getEvent},
		"/" + historyv1alpha1.Endpoints:                  {"list": a.listEndpoints},
		inNamespace + historyv1alpha1.Endpoints:          {"list": a.listEndpoints},
		inNamespace + historyv1alpha1.Endpoints + byName: {"get": a.getEndpoint},
		inNamespace + historyv1alpha1.Tests:              {"create": a.test},
		inNamespace + historyv1alpha1.Replays:            {"create": a.startReplay},
		inNamespace + historyv1alpha1.Replays + byName:   {"get": a.replay, "delete": a.replay},
		inNamespace + historyv1alpha1.Erasures:           {"create": a.erase},
		"/" + historyv1alpha1.Adoptions:                  {"create": a.adopt},
	} {
		mux.HandleFunc(root+path, func(w http.ResponseWriter, req *http.Request) { a.serve(w, req, served) })
	}
	mux.HandleFunc("POST "+root+inNamespace+historyv1alpha1.Events, func(w http.ResponseWriter, req *http.Request) {
		if req.URL.Query().Has("dryRun") {
			a.writeError(w, req, apierrors.NewBadRequest("events cannot be published with dryRun"))
			return
		}
		a.Events.ServeEvents(w, req, func(req *http.Request, permission auth.Permission) error {
			permission.Group, permission.Resource = groupVersion.Group, historyv1alpha1.Events
			return a.Reviewer.CheckUser(req.Context(), userOf(req), permission)
		})
	})
	mux.HandleFunc("/", func(w http.ResponseWriter, req *http.Request) {
		a.writeError(w, req, apierrors.NewGenericServerResponse(http.StatusNotFound, req.Method, resource, "", "", 0, false))
	})

	return http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		user, err := a.Trust.Authenticate(req)
		if err != nil {
			a.writeError(w, req, apierrors.NewUnauthorized(err.Error()))
			return
		}
		mux.ServeHTTP(w, req.WithContext(request.WithUser(req.Context(), user)))
	}), nil
}

func userOf(req *http.Request) authenticationv1.UserInfo {
	user, _ := request.UserFrom(req.Context())
	info := authenticationv1.UserInfo{Username: user.GetName(), UID: user.GetUID(), Groups: user.GetGroups(), Extra: map[string]authenticationv1.ExtraValue{}}
	for key, values := range user.GetExtra() {
		info.Extra[key] = values
	}
	return info
}

func (a *API) serve(w http.ResponseWriter, req *http.Request, served verbs) {
	answer, err := a.answer(req, served)
	if err != nil {
		a.writeError(w, req, err)
		return
	}
	a.write(w, req, http.StatusOK, answer)
}

func (a *API) answer(req *http.Request, served verbs) (any, error) {
	info, err := requestInfos.NewRequestInfo(req)
	if err != nil {
		return nil, apierrors.NewBadRequest(err.Error())
	}
	c := call{req, info, userOf(req)}
	if err := a.authorize(req.Context(), c); err != nil {
		return nil, err
	}
	if strings.ContainsRune(req.URL.Path, 0) {
		return nil, apierrors.NewNotFound(c.resource(), "")
	}
	serve := served[info.Verb]
	if serve == nil {
		return nil, apierrors.NewMethodNotSupported(c.resource(), info.Verb)
	}
	for _, slots := range []*semaphore.Weighted{a.slotsOf[crc32.ChecksumIEEE([]byte(info.Namespace))%groups], a.slots} {
		if err := slots.Acquire(req.Context(), 1); err != nil {
			return nil, err
		}
		defer slots.Release(1)
	}
	return serve(c)
}

// authorize asks again what the API server has asked, because other proxies may have a certificate of its CA.
func (a *API) authorize(ctx context.Context, c call) error {
	err := a.Reviewer.CheckUser(ctx, c.user, auth.Permission{Verb: c.Verb, Group: groupVersion.Group, Resource: c.Resource, Namespace: c.Namespace, Name: c.Name})
	if errors.Is(err, auth.ErrForbidden) {
		return apierrors.NewForbidden(c.resource(), c.Name, err)
	}
	return err
}

// writeError answers with a Status. What is not the sender's fault is a 503.
func (a *API) writeError(w http.ResponseWriter, req *http.Request, err error) {
	known, isKnown := errors.AsType[*apierrors.StatusError](err)
	if !isKnown {
		known = apierrors.NewServiceUnavailable(err.Error())
	}
	status := known.Status()
	status.TypeMeta = metav1.TypeMeta{APIVersion: "v1", Kind: "Status"}
	a.write(w, req, int(status.Code), &status)
}
