// Package webhook signs, verifies, receives and publishes webhooks. It needs only the standard library.
//
// A receiver wraps its function in a [Handler], or checks requests itself with a [Verifier].
// A publisher sends events to Outhook with a [Client], which is an [Emitter], or inserts them into an [Outbox].
package webhook
