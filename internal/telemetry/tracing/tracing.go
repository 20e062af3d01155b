// Package tracing carries a W3C trace context from a publisher, through a delivery, to the receiver.
// It does so whether or not spans are exported.
package tracing

import (
	"context"
	"net/http"

	"go.opentelemetry.io/otel/propagation"
)

var w3c propagation.TraceContext

// Extract continues the trace of an incoming request.
func Extract(ctx context.Context, header http.Header) context.Context {
	return w3c.Extract(ctx, propagation.HeaderCarrier(header))
}

// Inject passes the trace on in an outgoing request.
func Inject(ctx context.Context, header http.Header) {
	w3c.Inject(ctx, propagation.HeaderCarrier(header))
}

// Save returns what a delivery keeps for Resume. Both are empty outside a trace.
func Save(ctx context.Context) (parent, state string) {
	carrier := propagation.MapCarrier{}
	w3c.Inject(ctx, carrier)
	// The standard lets a longer state be dropped.
	if len(carrier["tracestate"]) > 512 {
		return carrier["traceparent"], ""
	}
	return carrier["traceparent"], carrier["tracestate"]
}

// Resume continues a trace that was saved.
func Resume(ctx context.Context, parent, state string) context.Context {
	return w3c.Extract(ctx, propagation.MapCarrier{"traceparent": parent, "tracestate": state})
}
