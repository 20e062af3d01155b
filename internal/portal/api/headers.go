package api

import (
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode"

	corev1 "k8s.io/api/core/v1"

	"github.com/outhook/outhook/api/v1alpha1"
)

const maxHeaders, maxHeaderValue = 32, 4096

var errTooManyHeaders = invalid("body.headers", "an endpoint may have %d headers", maxHeaders)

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

// storeHeaders puts the values into a Secret, since any of them may be a credential, and returns the headers that refer to them.
//
// Each request writes entries of its own. So the subscription changes with a value, which shows when the operator has that, and
// no two requests can remove each other's.
func (c *call) storeHeaders(given headers, secret *corev1.Secret) (stored []v1alpha1.Header, err error) {
	if len(given) > maxHeaders {
		return nil, errTooManyHeaders
	}
	for _, name := range slices.Sorted(maps.Keys(given)) {
		if given[name] == nil {
			continue
		}
		header, value := v1alpha1.Header{Name: v1alpha1.HeaderName(name)}, strings.TrimSpace(*given[name])
		switch {
		case !headerName.MatchString(name):
			return nil, invalid("body.headers", "%.64q is not the name of a header", name)
		case slices.ContainsFunc(stored, named(name)):
			return nil, invalid("body.headers", "%q is there twice", name)
		case len(value) > maxHeaderValue || strings.ContainsFunc(value, unicode.IsControl):
			return nil, invalid("body.headers", "the value of %q must be one line of at most %d bytes", name, maxHeaderValue)
		case value == "":
			header.Value = new(v1alpha1.HeaderValue(""))
		default:
			header.ValueFrom = &v1alpha1.SecretKeyRef{Name: v1alpha1.ObjectName(secret.Name), Key: v1alpha1.SecretKey("header-" + digest(c.requestID(), name)[:12])}
			setEntry(secret, header.ValueFrom.Key, []byte(value))
		}
		stored = append(stored, header)
	}
	return stored, nil
}

func named(names ...string) func(v1alpha1.Header) bool {
	return func(h v1alpha1.Header) bool {
		return slices.ContainsFunc(names, func(name string) bool { return strings.EqualFold(name, string(h.Name)) })
	}
}

func (c *call) getHeaders(*none) (*answer[headersOut], error) {
	sub, err := c.endpoint()
	if err != nil {
		return nil, err
	}
	var secret *corev1.Secret
	if len(sub.Spec.Headers) > 0 && isOwn(sub) && c.seesKeys() {
		if secret, err = readOwn(c, secretOf(sub)); err != nil {
			return nil, err
		}
	}
	out := headersOut{Headers: map[string]string{}, Sensitive: []string{}}
	for _, h := range sub.Spec.Headers {
		switch name := string(h.Name); {
		case secret == nil || sensitiveName.MatchString(name):
			out.Sensitive = append(out.Sensitive, name)
		case h.ValueFrom != nil:
			out.Headers[name] = string(secret.Data[string(h.ValueFrom.Key)])
		default:
			out.Headers[name] = string(*h.Value)
		}
	}
	return reply(c, out), nil
}

func (c *call) setHeaders(in *with[headersIn]) (*none, error) {
	return nil, c.changeHeaders(in.Body.Headers, func(v1alpha1.Header) bool { return true })
}

func (c *call) patchHeaders(in *with[headersPatch]) (*none, error) {
	return nil, c.changeHeaders(in.Body.Headers, named(slices.AppendSeq(in.Body.DeleteHeaders, maps.Keys(in.Body.Headers))...))
}

// changeHeaders drops some of an endpoint's headers, and adds others.
func (c *call) changeHeaders(given headers, drop func(v1alpha1.Header) bool) error {
	sub, err := c.endpoint()
	if err == nil {
		_, err = c.changeEndpoint(sub, endpointPatch{Headers: given}, drop)
	}
	return err
}

// addValues is storeHeaders for a Secret that exists.
func (c *call) addValues(secret *corev1.Secret, given headers) (added []v1alpha1.Header, err error) {
	if len(given) == 0 {
		return nil, nil
	}
	_, err = change(c, secret, func(secret *corev1.Secret) (err error) {
		added, err = c.storeHeaders(given, secret)
		return err
	})
	return added, err
}

// dropValues removes the values of some headers from a Secret, but for those that are in use.
func (c *call) dropValues(secret *corev1.Secret, of, inUse []v1alpha1.Header) error {
	of = slices.DeleteFunc(of, func(h v1alpha1.Header) bool {
		return h.ValueFrom == nil || slices.ContainsFunc(inUse, func(used v1alpha1.Header) bool { return used.ValueFrom != nil && *used.ValueFrom == *h.ValueFrom })
	})
	if len(of) == 0 {
		return nil
	}
	_, err := change(c, secret, func(secret *corev1.Secret) error {
		for _, h := range of {
			delete(secret.Data, string(h.ValueFrom.Key))
		}
		return nil
	})
	return err
}
