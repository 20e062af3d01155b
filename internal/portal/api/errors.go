package api

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"reflect"
	"regexp"
	"strings"

	"github.com/danielgtaylor/huma/v2"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/outhook/outhook/internal/portal/token"
	"github.com/outhook/outhook/internal/portal/view"
	"github.com/outhook/outhook/internal/server/auth"
	"github.com/outhook/outhook/internal/store/database"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/internal/util/text"
)

// maxFaults bounds the fields that one answer finds fault with.
const maxFaults = 20

// A refusal is an answer other than success. With status 422 it has faults, and otherwise a detail.
type refusal struct {
	status int
	// code is empty for the usual one of the status.
	code   string
	detail string
	faults []fault
}

// A fault is what is wrong with one field.
type fault struct {
	Loc  []string `json:"loc" doc:"Where it is, such as body and url."`
	Msg  string   `json:"msg"`
	Type string   `json:"type"`
}

type plainError struct {
	Code   string `json:"code"`
	Detail string `json:"detail"`
}

type validationError struct {
	Detail []fault `json:"detail"`
}

var codes = map[int]string{
	http.StatusBadRequest: "bad_request", http.StatusUnauthorized: "authentication_failed", http.StatusForbidden: "insufficient_access",
	http.StatusNotFound: "not_found", http.StatusConflict: "conflict", http.StatusPreconditionFailed: "stale", http.StatusRequestEntityTooLarge: "payload_too_large",
	http.StatusTooManyRequests: "rate_limited", http.StatusNotImplemented: "not_configured", http.StatusServiceUnavailable: "unavailable",
}

func refuse(status int, format string, args ...any) *refusal {
	return &refusal{status: status, detail: text.Line(fmt.Sprintf(format, args...), 1024)}
}

var (
	errNotOwn = refuse(http.StatusConflict, "it is managed outside this API, so it cannot be changed here, and its keys cannot be read")
	errUntil  = invalid("body.until", "it must not be before since")
)

func notFound(what, id string) *refusal {
	return refuse(http.StatusNotFound, "there is no %s %.256q", what, id)
}

// invalid finds fault with a field, such as body.url.
func invalid(location, format string, args ...any) *refusal {
	return &refusal{status: http.StatusUnprocessableEntity, faults: []fault{newFault(location, fmt.Sprintf(format, args...))}}
}

var (
	locationSeparator = regexp.MustCompile(`[^.\[\]]+`)
	missingProperty   = regexp.MustCompile(`^expected required property (\w+) to be present$`)
)

func newFault(location, message string) fault {
	if missing := missingProperty.FindStringSubmatch(message); missing != nil {
		location, message = location+"."+missing[1], "it is required"
	}
	return fault{Loc: locationSeparator.FindAllString(text.Line(location, 256), -1), Msg: text.Line(message, 1024), Type: "value_error"}
}

// fromHuma is huma.NewError. It leaves out the values at fault, which may be keys.
func fromHuma(status int, message string, causes ...error) huma.StatusError {
	r := refuse(status, "%s", message)
	for _, cause := range causes[:min(len(causes), maxFaults)] {
		detail, isDetail := errors.AsType[*huma.ErrorDetail](cause)
		if !isDetail {
			detail = &huma.ErrorDetail{Location: "body", Message: cause.Error()}
		}
		r.detail, r.faults = text.Line(detail.Message, 1024), append(r.faults, newFault(detail.Location, detail.Message))
	}
	return r
}

func (r *refusal) Error() string {
	if r.detail == "" && len(r.faults) > 0 {
		return r.faults[0].Msg
	}
	return r.detail
}

// GetStatus implements huma.StatusError.
func (r *refusal) GetStatus() int { return r.status }

// GetHeaders implements huma.HeadersError.
func (r *refusal) GetHeaders() http.Header {
	switch r.status {
	case http.StatusUnauthorized:
		return http.Header{"Www-Authenticate": {`Bearer realm="outhook"`}}
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		return http.Header{"Retry-After": {"2"}}
	default:
		return nil
	}
}

// MarshalJSON implements json.Marshaler.
func (r *refusal) MarshalJSON() ([]byte, error) {
	if r.status == http.StatusUnprocessableEntity {
		return json.Marshal(validationError{r.faults})
	}
	return json.Marshal(plainError{cmp.Or(r.code, codes[r.status], "bad_request"), r.detail})
}

// Schema implements huma.SchemaProvider.
func (*refusal) Schema(registry huma.Registry) *huma.Schema {
	return &huma.Schema{OneOf: []*huma.Schema{
		registry.Schema(reflect.TypeFor[plainError](), true, ""), registry.Schema(reflect.TypeFor[validationError](), true, ""),
	}}
}

func (r *refusal) write(w http.ResponseWriter) (status int) {
	maps.Copy(w.Header(), r.GetHeaders())
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(r.status)
	_ = json.NewEncoder(w).Encode(r) // It fails only if the client is gone.
	return r.status
}

// explain turns any error into an answer. What the caller cannot mend goes to the log, and not to them.
func (c *call) explain(err error) *refusal {
	if r, isRefusal := errors.AsType[*refusal](err); isRefusal {
		return r
	}
	switch {
	case errors.Is(err, auth.ErrUnauthenticated):
		return refuse(http.StatusUnauthorized, "%v", err)
	case errors.Is(err, auth.ErrForbidden), errors.Is(err, view.ErrNotBound) && c.claims == nil:
		return refuse(http.StatusForbidden, "%v", err)
	case errors.Is(err, token.ErrNoKey):
		return refuse(http.StatusNotImplemented, "%v", err)
	case errors.Is(err, database.ErrNameTaken):
		return refuse(http.StatusConflict, "%v", err)
	case errors.Is(err, database.ErrDeleted):
		return refuse(http.StatusNotFound, "%v", err)
	case apierrors.IsNotFound(err) && c.req.PathValue("msg_id") != "":
		return notFound("message", c.req.PathValue("msg_id"))
	case apierrors.IsNotFound(err) && c.req.PathValue("event_type_name") != "":
		return notFound("event type", c.req.PathValue("event_type_name"))
	case apierrors.IsForbidden(err) && strings.Contains(err.Error(), "exceeded quota"):
		return refuse(http.StatusTooManyRequests, "there is no room for more: a quota is used up")
	}
	log.FromContext(c.ctx).Error(err, "Could not serve a request", "operation", c.id, "namespace", text.Line(c.req.PathValue("namespace"), 64))
	if problem, isProblem := errors.AsType[*condition.Problem](err); isProblem && c.claims == nil {
		// It says what is wrong with the database or the encryption key, and the caller is the owner.
		return refuse(http.StatusServiceUnavailable, "%v", problem)
	}
	return refuse(http.StatusServiceUnavailable, "that cannot be done just now: try again")
}
