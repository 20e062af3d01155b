package api

import (
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/customer"
	"github.com/outhook/outhook/internal/util/text"
)

const maxHeaders, maxHeaderValue = 32, 4096

// headers maps names to values. In a patch, a null removes the header.
type headers map[string]*string

type headersIn struct {
	Headers headers `json:"headers"`
}

type headersPatch struct {
	Headers       headers  `json:"headers"`
	DeleteHeaders []string `json:"deleteHeaders,omitempty"`
}

type headersOut struct {
	Headers   map[string]string `json:"headers"`
	Sensitive []string          `json:"sensitive" nullable:"false" doc:"The headers whose values are not shown."`
}

var (
	headerName = regexp.MustCompile(`^[A-Za-z0-9!#$%&*+.^_|~-]{1,64}$`)
	// sensitiveName matches the headers whose values nobody can read back.
	sensitiveName = regexp.MustCompile(`(?i)auth|token|key|secret|password|cookie|signature|credential`)
)

// reservedHeaders are the transport's, and the signature's.
var reservedHeaders = []string{
	"host", "content-length", "connection", "keep-alive", "proxy-authenticate", "proxy-authorization", "proxy-connection", "te", "trailer", "transfer-encoding", "upgrade",
	"svix-id", "svix-timestamp", "svix-signature", "webhook-id", "webhook-timestamp", "webhook-signature",
}

// setHeaders removes some of an endpoint's headers by name, and sets others.
func setHeaders(e *customer.Endpoint, given headers, deleted []string) error {
	names := slices.Sorted(maps.Keys(given))
	e.Spec.Headers = slices.DeleteFunc(e.Spec.Headers, named(slices.Concat(names, deleted)...))
	for _, name := range names {
		if given[name] == nil {
			continue
		}
		switch value := strings.TrimSpace(*given[name]); {
		case !headerName.MatchString(name):
			return invalidHeader(name, "%.64q is not the name of a header", name)
		case slices.Contains(reservedHeaders, strings.ToLower(name)):
			return invalidHeader(name, "%q cannot be set, because it belongs to the connection or the signature", name)
		case slices.ContainsFunc(e.Spec.Headers, named(name)):
			return invalidHeader(name, "%q is there twice", name)
		case len(value) > maxHeaderValue || strings.ContainsFunc(value, unicode.IsControl):
			return invalidHeader(name, "the value of %q must be one line of at most %d bytes", name, maxHeaderValue)
		case len(e.Spec.Headers) >= maxHeaders:
			return invalidHeader(name, "an endpoint may have %d headers", maxHeaders)
		default:
			e.Spec.Headers = append(e.Spec.Headers, v1alpha1.Header{Name: v1alpha1.HeaderName(name), Value: new(v1alpha1.HeaderValue(value))})
		}
	}
	return nil
}

func invalidHeader(name, format string, args ...any) error {
	r := invalid("body.headers", format, args...)
	r.faults[0].Loc = append(r.faults[0].Loc, text.Line(name, 256))
	return r
}

func named(names ...string) func(v1alpha1.Header) bool {
	return func(h v1alpha1.Header) bool {
		return slices.ContainsFunc(names, func(name string) bool { return strings.EqualFold(name, string(h.Name)) })
	}
}

func (c *call) getHeaders(e *customer.Endpoint, _ *none) (*answer[headersOut], error) {
	if e.Unreadable != nil {
		return nil, e.Unreadable
	}
	out := headersOut{Headers: map[string]string{}, Sensitive: []string{}}
	for _, h := range e.Spec.Headers {
		if name := string(h.Name); e.ID == 0 || sensitiveName.MatchString(name) || !c.seesKeys() {
			out.Sensitive = append(out.Sensitive, name)
		} else {
			out.Headers[name] = string(*h.Value)
		}
	}
	return reply(c, out), nil
}

func (c *call) setHeaders(in *with[headersIn]) (*none, error) {
	_, err := c.changeEndpoint(func(e *customer.Endpoint) error {
		e.Spec.Headers = nil
		return setHeaders(e, in.Body.Headers, nil)
	})
	return nil, err
}

func (c *call) patchHeaders(in *with[headersPatch]) (*none, error) {
	_, err := c.changeEndpoint(func(e *customer.Endpoint) error { return setHeaders(e, in.Body.Headers, in.Body.DeleteHeaders) })
	return nil, err
}
