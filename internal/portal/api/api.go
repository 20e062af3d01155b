// Package api is the management API, in the form that Svix's SDKs speak. routes.go lists its operations, and who may call each.
//
// A handler's errors are shown to customers, so they name nothing of the cluster.
package api

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/outhook/outhook/internal/portal/task"
	"github.com/outhook/outhook/internal/portal/token"
	"github.com/outhook/outhook/internal/portal/view"
	"github.com/outhook/outhook/internal/server/auth"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/internal/util/clock"
)

const (
	// prefix is the part of an SDK's serverUrl that follows the public URL.
	prefix = "/namespaces/{namespace}"
	// callersNamespace stands in the prefix for that of the caller's key or token.
	callersNamespace = "-"
	// callTimeout is less than the time for which a replica that stops waits for its requests.
	callTimeout = 20 * time.Second
	// maxBody bounds a request that has no payload and no schema.
	maxBody = 64 << 10
)

// Settings are what the administrator decides.
type Settings struct {
	PublicURL, PublishURL string
	SessionKeyFile        string
	AllowHTTP             bool
	Origins               Origins
	Rates                 Rates
}

// Parts are what an API works with.
type Parts struct {
	// Client must not read from a cache.
	Client   client.Client
	Database *database.Store
	Views    *view.Views
	Tasks    *task.Runner
	Reviewer *auth.Reviewer
	Clock    clock.Clock
	Registry prometheus.Registerer
}

// An API serves the routes.
type API struct {
	Settings
	Parts
	huma       huma.API
	sessionKey token.KeyFile
	limits     *limits
	publisher  *http.Transport
	// opened maps a capability to the permissions of the routes that it opens.
	opened map[token.Capability][]permission

	requests *prometheus.CounterVec
	duration *prometheus.HistogramVec
}

func init() {
	huma.NewError, huma.ValidateStrictCasing = fromHuma, true
}

// New returns an API.
func New(settings Settings, parts Parts) *API {
	with := promauto.With(parts.Registry)
	return &API{
		Settings: settings, Parts: parts, sessionKey: token.KeyFile(settings.SessionKeyFile), limits: newLimits(settings.Rates, parts.Clock),
		publisher: &http.Transport{MaxIdleConnsPerHost: 1024, IdleConnTimeout: time.Minute}, opened: map[token.Capability][]permission{},
		requests: with.NewCounterVec(prometheus.CounterOpts{
			Name: "outhook_portal_requests_total", Help: "Requests to the management API, by operation and HTTP status.",
		}, []string{"operation", "code"}),
		duration: with.NewHistogramVec(prometheus.HistogramOpts{
			Name: "outhook_portal_request_duration_seconds", Help: "How long they took.", Buckets: []float64{.005, .025, .1, .25, 1, 5, 20},
		}, []string{"operation"}),
	}
}

// Register adds the routes, their description at /openapi.json, and an answer for every other path.
func (a *API) Register(mux *http.ServeMux) {
	config := huma.DefaultConfig("Outhook management API", "v1")
	config.CreateHooks, config.OpenAPIPath, config.DocsPath, config.SchemasPath, config.RejectUnknownQueryParameters = nil, "", "", "", true
	config.Servers = []*huma.Server{{URL: a.PublicURL}, {URL: a.PublicURL + prefix, Variables: map[string]*huma.ServerVariable{"namespace": {Default: "default"}}}}
	config.Components.SecuritySchemes = map[string]*huma.SecurityScheme{
		apiKeyScheme: {Type: "http", Scheme: "bearer", Description: "The key of a WebhookAPIKey, or a ServiceAccount token for audience outhook."},
		tokenScheme:  {Type: "http", Scheme: "bearer", Description: "A portal token, which reaches one application."},
	}
	a.huma = humago.NewWithPrefix(mux, prefix, config)
	a.addRoutes()

	description, _ := json.Marshal(a.huma.OpenAPI()) // It is made of plain values.
	mux.HandleFunc("GET /openapi.json", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(description)
	})
	mux.HandleFunc("/", func(w http.ResponseWriter, req *http.Request) {
		_, route, isAPI := strings.Cut(req.URL.Path, "/api/v1/")
		if !isAPI {
			refuse(http.StatusNotFound, "there is nothing at %.256q: the API is under /api/v1", req.URL.Path).write(w)
			return
		}
		refuse(http.StatusNotFound, "there is no operation %s %.256q: /openapi.json lists those that Outhook has", req.Method, "/api/v1/"+route).write(w)
	})
}

// Wrap does what every request needs, whatever its route.
func (a *API) Wrap(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		if u := req.URL; strings.Contains(u.Path, "/api/v1/") {
			if a.Origins.serve(w, req) {
				return
			}
			// Older SDKs end each path with a slash, and some keep the one at the end of the server's URL.
			route := strings.TrimSuffix(strings.Replace(u.EscapedPath(), "//api/v1/", "/api/v1/", 1), "/")
			if strings.HasPrefix(route, "/api/v1/") {
				route = "/namespaces/" + callersNamespace + route
			}
			u.RawPath = route
			u.Path, _ = url.PathUnescape(route) // It was escaped just now.
		}
		next.ServeHTTP(w, req)
	})
}

// An operation is a route, and who may call it.
type operation struct {
	id string
	// route is the method and the path after /api/v1.
	route  string
	status int
	access
	// maxBody, unless it is zero, replaces the usual limit.
	maxBody int64
	// operational says that it is about the application which has the operational endpoints.
	operational bool
}

// An answer has a body, and the status of its operation unless Status is set.
type answer[T any] struct {
	Status int
	Body   T
}

func reply[T any](c *call, body T) *answer[T] { return &answer[T]{Status: c.status, Body: body} }

// none is a request without parameters, or an answer without a body.
type none struct{}

// with is a request that has only a body.
type with[T any] struct{ Body T }

// of returns a handler that first finds what the path names.
func of[T, I, O any](find func(*call) (T, error), handler func(*call, T, *I) (*O, error)) func(*call, *I) (*O, error) {
	return func(c *call, input *I) (*O, error) {
		found, err := find(c)
		if err != nil {
			return nil, err
		}
		return handler(c, found, input)
	}
}

type callKey struct{}

var pathParameter = regexp.MustCompile(`\{(\w+)\}`)

// add registers an operation. Its handler runs only for a caller whom admit has let in.
func add[I, O any](a *API, op operation, handler func(*call, *I) (*O, error)) {
	method, path, _ := strings.Cut(op.route, " ")
	described := huma.Operation{
		OperationID: op.id, Method: method, Path: "/api/v1" + path, DefaultStatus: op.status, MaxBodyBytes: max(op.maxBody, maxBody),
		Tags: []string{strings.Split(op.id, ".")[0]}, Security: op.security(), Description: op.describe(),
		Middlewares: huma.Middlewares{func(ctx huma.Context, next func(huma.Context)) { a.serve(op, ctx, next) }},
	}
	for _, name := range pathParameter.FindAllStringSubmatch(path, -1) {
		described.Parameters = append(described.Parameters, &huma.Param{Name: name[1], In: "path", Required: true, Schema: &huma.Schema{Type: huma.TypeString}})
	}
	if method == http.MethodPost {
		described.Parameters = append(described.Parameters, &huma.Param{Name: "Idempotency-Key", In: "header", Schema: &huma.Schema{Type: huma.TypeString}})
	}
	a.opened[op.capability] = append(a.opened[op.capability], op.needs...)

	huma.Register(a.huma, described, func(ctx context.Context, input *I) (*O, error) {
		c := ctx.Value(callKey{}).(*call)
		output, err := handler(c, input)
		if err := cmp.Or(err, c.undecided); err != nil {
			return nil, c.explain(err)
		}
		return output, nil
	})
}

func (a *API) serve(op operation, ctx huma.Context, next func(huma.Context)) {
	req, w := humago.Unwrap(ctx)
	// A caller that hangs up should not leave half a change behind.
	limited, cancel := context.WithTimeout(context.WithoutCancel(req.Context()), callTimeout)
	defer cancel()
	c, began := &call{API: a, operation: op, ctx: limited, req: req, release: func() {}}, time.Now()
	defer func() { c.release() }()

	var status int
	if err := cmp.Or(c.admit(), tidyQuery(req.URL)); err != nil {
		status = c.explain(err).write(w)
	} else {
		next(huma.WithValue(ctx, callKey{}, c))
		status = ctx.Status()
	}
	a.requests.WithLabelValues(op.id, strconv.Itoa(status)).Inc()
	a.duration.WithLabelValues(op.id).Observe(time.Since(began).Seconds())
}
