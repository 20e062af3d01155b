package api

import (
	"net/http"
	"path"
	"slices"

	"github.com/outhook/outhook/internal/portal/web"
)

// Origins are the sites whose pages may call the API with a portal token.
type Origins []string

// Allow adds one.
func (o *Origins) Allow(site string) error {
	site, err := web.Site(site)
	if err == nil {
		*o = append(*o, site)
	}
	return err
}

func (o Origins) has(origin string) bool {
	return slices.ContainsFunc(o, func(site string) bool {
		matches, _ := path.Match(site, origin) // A site has no other sign of a pattern than *.
		return matches
	})
}

// serve tells a browser that a page may read the answer. It reports whether the request only asked for that.
func (o Origins) serve(w http.ResponseWriter, req *http.Request) (answered bool) {
	origin, isPreflight := req.Header.Get("Origin"), req.Method == http.MethodOptions
	if origin == "" {
		return false
	}
	w.Header().Add("Vary", "Origin")
	if !o.has(origin) && isPreflight {
		refuse(http.StatusForbidden, "the portal has no --allowed-origin for %.256q", origin).write(w)
		return true
	} else if !o.has(origin) {
		return false
	}
	w.Header().Set("Access-Control-Allow-Origin", origin)
	w.Header().Set("Access-Control-Expose-Headers", "Retry-After")
	switch {
	case isPreflight:
		w.Header().Set("Access-Control-Allow-Methods", "GET, POST, PUT, PATCH, DELETE")
		w.Header().Set("Access-Control-Allow-Headers", req.Header.Get("Access-Control-Request-Headers"))
		w.Header().Set("Access-Control-Max-Age", "600")
		w.WriteHeader(http.StatusNoContent)
	case bearerOf(req) != "" && !isPortalToken(bearerOf(req)):
		refuse(http.StatusForbidden, "a page must use a portal token: any visitor could read an API key").write(w)
	default:
		return false
	}
	return true
}
