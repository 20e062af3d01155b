package api

import (
	"io"
	"net/http"

	"github.com/danielgtaylor/huma/v2"
)

// isUsualMessage reports whether huma would find no fault with a request to send a message, as is so with those of the SDKs.
func isUsualMessage(req *http.Request) bool {
	query := req.URL.RawQuery
	return 0 < req.ContentLength && req.ContentLength < maxBody && (query == "" || query == "with_content=true" || query == "with_content=false")
}

// serveUsualMessage does without huma's reflection, which takes a tenth of the portal's time for a message. It returns the status.
func (c *call) serveUsualMessage(w http.ResponseWriter) int {
	in := &messageRequest{WithContent: c.req.URL.RawQuery != "with_content=false", RawBody: make([]byte, c.req.ContentLength)}
	if _, err := io.ReadFull(c.req.Body, in.RawBody); err != nil {
		return refuse(http.StatusRequestTimeout, "the body did not arrive").write(w)
	}
	out, err := c.createMessage(in)
	if err != nil {
		return c.explain(err).write(w)
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(out.Status)
	_ = huma.DefaultJSONFormat.Marshal(w, &out.Body) // It fails only if the client is gone.
	return out.Status
}
