package kube

import (
	"io"
	"net/http"
	"strings"
)

// maxNesting is far above what an event may have, and far below what stops a JSON decoder.
const maxNesting = 512

// Shallow blanks out what is nested absurdly deep in the API server's answers.
//
// No schema can bound the depth of free-form data. The API server admits an object that is just
// within its decoder's limit of 10,000 levels, a list of it is then just beyond ours, and that one
// object would stop the informer for everybody. What is left is still too deep to be sent.
func Shallow(next http.RoundTripper) http.RoundTripper { return shallow{next} }

type shallow struct{ next http.RoundTripper }

func (s shallow) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := s.next.RoundTrip(req)
	if err == nil && req.Method == http.MethodGet && strings.HasPrefix(resp.Header.Get("Content-Type"), "application/json") {
		resp.Body = &shallowReader{ReadCloser: resp.Body}
	}
	return resp, err
}

type shallowReader struct {
	io.ReadCloser
	depth             int
	inString, escaped bool
}

// Read turns the inside of each array or object at maxNesting into white space.
func (r *shallowReader) Read(p []byte) (int, error) {
	n, err := r.ReadCloser.Read(p)
	for i, c := range p[:n] {
		before := r.depth
		switch {
		case r.escaped:
			r.escaped = false
		case r.inString:
			r.escaped, r.inString = c == '\\', c != '"'
		case c == '"':
			r.inString = true
		case c == '[' || c == '{':
			r.depth++
		case c == ']' || c == '}':
			r.depth--
		}
		if min(before, r.depth) >= maxNesting {
			p[i] = ' '
		}
	}
	return n, err
}
