package server

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"github.com/outhook/outhook/internal/event"
	"github.com/outhook/outhook/internal/publish"
	"github.com/outhook/outhook/internal/store"
	"github.com/outhook/outhook/internal/util/text"
	"github.com/outhook/outhook/pkg/webhook"
)

// retryAfter is the wait, in seconds, that a 429 or 503 asks for.
const retryAfter = "2"

// refuse returns an error that has its own status.
func refuse(status int, format string, args ...any) error {
	return &webhook.Problem{Status: status, Detail: fmt.Sprintf(format, args...)}
}

func statusOf(err error) int {
	if problem, ok := errors.AsType[*webhook.Problem](err); ok {
		return problem.Status
	}
	_, invalid := errors.AsType[*event.InvalidError](err)
	_, full := errors.AsType[*store.FullError](err)
	switch {
	case errors.Is(err, event.ErrTooLarge), errors.Is(err, event.ErrBatchTooLarge):
		return http.StatusRequestEntityTooLarge
	case invalid:
		return http.StatusUnprocessableEntity
	case errors.Is(err, store.ErrConflict):
		return http.StatusConflict
	case apierrors.HasStatusCause(err, corev1.NamespaceTerminatingCause), errors.Is(err, publish.ErrNoApplication):
		return http.StatusNotFound
	case full:
		return http.StatusTooManyRequests
	default:
		return http.StatusServiceUnavailable
	}
}

func detailOf(err error, limit int) string {
	detail := err.Error()
	if problem, ok := errors.AsType[*webhook.Problem](err); ok {
		detail = problem.Detail
	}
	return text.Line(strings.ReplaceAll(detail, "\n", "; "), limit)
}

// writeProblem completes an RFC 9457 problem from an error, answers with it, and returns its status.
func writeProblem(w http.ResponseWriter, problem webhook.Problem, err error) int {
	status := statusOf(err)
	switch status {
	case http.StatusUnauthorized:
		w.Header().Set("WWW-Authenticate", `Bearer realm="outhook"`)
	case http.StatusMethodNotAllowed:
		w.Header().Set("Allow", http.MethodPost)
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		w.Header().Set("Retry-After", retryAfter)
	}
	problem.Status, problem.Title, problem.Detail = status, http.StatusText(status), detailOf(err, 2048)
	return writeJSON(w, status, "application/problem+json", problem)
}

func writeJSON[T webhook.Receipt | webhook.BatchReceipt | webhook.Problem](w http.ResponseWriter, status int, contentType string, body T) int {
	w.Header().Set("Content-Type", contentType)
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // If the publisher is gone, it will publish again.
	return status
}
