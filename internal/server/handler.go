// Package server is the HTTP API to which applications publish events.
package server

import (
	"context"
	_ "embed"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/util/validation"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/publish"
	"github.com/outhook/outhook/internal/server/auth"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/telemetry/metrics"
	"github.com/outhook/outhook/internal/telemetry/tracing"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/pkg/webhook"
)

// Audience is what a publisher's token must be issued for, so that it is of no use anywhere else.
const Audience = "outhook"

// AfterVersionHeader holds the resourceVersion of a subscription that the request's events must not miss.
const AfterVersionHeader = "Outhook-After-Version"

const catchUpTimeout = 3 * time.Second

//go:embed openapi.yaml
var openAPI []byte

// An API authenticates a request, reads its events, and hands those to the Publisher.
type API struct {
	Publisher *publish.Publisher
	// Client must not read from a cache.
	Client   client.Reader
	Reviewer *auth.Reviewer
	// Namespaces are those that the operator watches. Empty means all.
	Namespaces []string
	Metrics    *metrics.Metrics
	Tracer     trace.Tracer
	// Portal is nil without a database.
	Portal *Portal

	batches batchSlots
}

// +kubebuilder:rbac:groups="",resources=namespaces,verbs=get

// Handler returns the routes.
func (a *API) Handler() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("/v1/namespaces/{namespace}/events", func(w http.ResponseWriter, req *http.Request) { a.ServeEvents(w, req, a.Reviewer.Check) })
	mux.HandleFunc("POST /v1/namespaces/{namespace}/portal/{request}", a.servePortal)
	mux.HandleFunc("GET /openapi.yaml", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/yaml")
		_, _ = w.Write(openAPI)
	})
	mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		writeProblem(w, webhook.Problem{}, refuse(http.StatusNotFound, "there is no such route: events go to POST /v1/namespaces/{namespace}/events"))
	})
	return mux
}

// A Check returns nil if a request's sender has a permission.
type Check func(*http.Request, auth.Permission) error

// ServeEvents publishes the events of a request whose path has the value "namespace".
func (a *API) ServeEvents(w http.ResponseWriter, req *http.Request, check Check) {
	var status int
	body, err := a.receive(req, check)
	switch {
	case err != nil:
		status = writeProblem(w, webhook.Problem{}, err)
	case body.isBatch:
		status, err = a.acceptBatch(w, req, body)
	default:
		status, err = a.accept(w, req, body.items[0].Event, publish.Options{})
	}
	a.report(req, status, err)
}

func (a *API) report(req *http.Request, status int, err error) {
	if status >= http.StatusInternalServerError && req.Context().Err() == nil {
		log.FromContext(req.Context()).Error(err, "Could not publish")
	}
	a.Metrics.Published(status)
}

// receive has the caller's token checked, and reads the request's events.
func (a *API) receive(req *http.Request, check Check) (*requestBody, error) {
	namespace := req.PathValue("namespace")
	if err := a.admit(req, namespace, check); err != nil {
		return nil, err
	}
	if err := a.catchUp(req, namespace); err != nil {
		return nil, err
	}
	body, err := a.readEvents(req)
	if err != nil {
		return nil, err
	}
	if err := a.checkExists(context.WithoutCancel(req.Context()), namespace); err != nil {
		body.release()
		return nil, err
	}
	return body, nil
}

// accept publishes a single event, and answers.
func (a *API) accept(w http.ResponseWriter, req *http.Request, e webhook.Event, options publish.Options) (status int, err error) {
	ctx, span := a.startSpan(req)
	defer func() { endSpan(span, status) }()

	receipt, err := a.Publisher.Publish(ctx, req.PathValue("namespace"), e, options)
	if span.IsRecording() {
		span.SetAttributes(attribute.String("outhook.event.id", receipt.ID), attribute.String("outhook.event.type", e.Type))
	}
	if err != nil {
		return writeProblem(w, webhook.Problem{ID: receipt.ID, Deliveries: receipt.Deliveries}, err), fmt.Errorf("event %s: %w", receipt.ID, err)
	}
	return writeJSON(w, http.StatusAccepted, "application/json", receipt), nil
}

func (a *API) startSpan(req *http.Request) (context.Context, trace.Span) {
	// A publisher that hangs up should not leave half a fan-out behind.
	ctx := tracing.Extract(context.WithoutCancel(req.Context()), req.Header)
	ctx, span := a.Tracer.Start(ctx, "outhook.publish", trace.WithSpanKind(trace.SpanKindServer))
	if span.IsRecording() {
		span.SetAttributes(attribute.String("k8s.namespace.name", req.PathValue("namespace")))
	}
	return ctx, span
}

func endSpan(span trace.Span, status int) {
	if status != http.StatusAccepted {
		span.SetStatus(codes.Error, http.StatusText(status))
	}
	span.End()
}

// admit refuses what can be refused without reading the body.
func (a *API) admit(req *http.Request, namespace string, check Check) error {
	if req.Method != http.MethodPost {
		return refuse(http.StatusMethodNotAllowed, "events are published with POST")
	}
	if !a.Publisher.Index.Has(namespace) && len(validation.IsDNS1123Label(namespace)) > 0 {
		return refuse(http.StatusNotFound, "%.64q is not the name of a namespace", namespace)
	}
	permission := auth.Permission{Verb: "create", Group: v1alpha1.GroupVersion.Group, Resource: "webhookdeliveries", Namespace: namespace}
	if err := check(req, permission); err != nil {
		return refuse(auth.Status(err), "%v", err)
	}
	return a.checkWatched(namespace)
}

func (a *API) checkWatched(namespace string) error {
	if len(a.Namespaces) > 0 && !slices.Contains(a.Namespaces, namespace) {
		return refuse(http.StatusNotFound, "this operator does not watch namespace %q", namespace)
	}
	return nil
}

// catchUp waits until this replica knows the subscription that the publisher has just written, if the request names its version.
func (a *API) catchUp(req *http.Request, namespace string) error {
	text := req.Header.Get(AfterVersionHeader)
	if text == "" {
		return nil
	}
	version, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return refuse(http.StatusBadRequest, "%s is %.32q and must be the resourceVersion of a subscription", AfterVersionHeader, text)
	}
	for giveUp := time.Now().Add(catchUpTimeout); !a.Publisher.Index.HasSeen(namespace, version); {
		if time.Now().After(giveUp) || !clock.Sleep(req.Context(), 5*time.Millisecond) {
			return refuse(http.StatusServiceUnavailable, "this replica has not seen the latest change to the subscriptions yet")
		}
	}
	return nil
}

// checkExists keeps a misspelt namespace from looking like one in which nobody subscribes.
func (a *API) checkExists(ctx context.Context, namespace string) error {
	if a.Publisher.Index.Has(namespace) || a.Publisher.Stores.Serves(namespace) {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, store.AcceptTimeout)
	defer cancel()
	err := a.Client.Get(ctx, client.ObjectKey{Name: namespace}, &corev1.Namespace{})
	if apierrors.IsNotFound(err) {
		return refuse(http.StatusNotFound, "namespace %q does not exist", namespace)
	}
	return err
}
