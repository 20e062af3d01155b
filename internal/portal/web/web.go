// Package web serves the pages for customers. They are one HTML page and the plain JavaScript modules in assets, which need no
// build, and call the management API with the portal token of their link. Nothing here is secret, so nothing here asks who is calling.
package web

import (
	"cmp"
	_ "embed"
	"errors"
	"fmt"
	"html/template"
	"net/http"
	"regexp"
	"strings"

	"github.com/go-logr/logr"

	"github.com/outhook/outhook/internal/util/clock"
)

// root is the path of a namespace's page. All that the page loads is relative to it, so the public URL may have a path of its own.
const root = "/namespaces/{namespace}/portal/"

// pagePolicy lets the page run its own scripts, and no text become markup: Trusted Types turn innerHTML and its kin off.
const pagePolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'; trusted-types 'none'; frame-ancestors "

// filePolicy keeps a file that is opened by itself, such as a logo with a script, from doing anything.
const filePolicy = "default-src 'none'; style-src 'unsafe-inline'; sandbox; frame-ancestors 'none'"

//go:embed index.html
var indexHTML string

var index = template.Must(template.New("index").Parse(indexHTML))

// Settings are what the administrator decides.
type Settings struct {
	BrandDir       string
	frameAncestors []string
}

var origin = regexp.MustCompile(`^https?://(\*\.)?[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)*(:(\d{1,5}|\*))?$`)

// Site returns one as a browser names it. Its first label or its port may be *.
func Site(text string) (string, error) {
	site := strings.ToLower(strings.TrimSuffix(text, "/"))
	if !origin.MatchString(site) {
		return "", errors.New("it must be one site without a path, such as https://app.example.com or https://*.example.com")
	} else if strings.HasPrefix(site, "https:") {
		return strings.TrimSuffix(site, ":443"), nil
	}
	return strings.TrimSuffix(site, ":80"), nil
}

// AllowFraming lets a site show the pages in an iframe.
func (s *Settings) AllowFraming(text string) error {
	site, err := Site(text)
	if err == nil {
		s.frameAncestors = append(s.frameAncestors, site)
	}
	return err
}

// Pages serves the page, its assets and its owner's brand.
type Pages struct {
	policy string
	assets *assets
	brands *brands
}

// New returns Pages.
func New(s Settings, c clock.Clock, logger logr.Logger) (*Pages, error) {
	b, err := newBrands(s.BrandDir, c, logger)
	if err != nil {
		return nil, fmt.Errorf("--brand-dir: %w", err)
	}
	a, err := loadAssets()
	return &Pages{policy: pagePolicy + cmp.Or(strings.Join(s.frameAncestors, " "), "'none'"), assets: a, brands: b}, err
}

// Register adds the routes.
func (p *Pages) Register(mux *http.ServeMux) {
	handle := func(path, policy string, serve http.HandlerFunc) {
		mux.HandleFunc("GET "+root+path, func(w http.ResponseWriter, req *http.Request) {
			w.Header().Set("Content-Security-Policy", policy)
			w.Header().Set("Referrer-Policy", "no-referrer")
			serve(w, req)
		})
	}
	handle("{$}", p.policy, p.servePage)
	handle("assets/{version}/{file...}", filePolicy, p.assets.serve)
	handle("brand.css", filePolicy, p.serveColors)
	handle("logo", filePolicy, p.serveLogo)
}

func (p *Pages) brandOf(req *http.Request) brand { return p.brands.of(req.PathValue("namespace")) }

func (p *Pages) servePage(w http.ResponseWriter, req *http.Request) {
	b := p.brandOf(req)
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	_ = index.Execute(w, struct { // It fails only if the client is gone.
		Owner, Assets string
		HasLogo       bool
		Modules       []string
	}{b.name, "assets/" + p.assets.version, b.logo != nil, p.assets.modules})
}

func (p *Pages) serveColors(w http.ResponseWriter, req *http.Request) {
	c := p.brandOf(req).color
	w.Header().Set("Content-Type", "text/css; charset=utf-8")
	inDark := c.visibleOn(darkPaper)
	fmt.Fprintf(w, ":root { --brand: light-dark(%s, %s); --on-brand: light-dark(%s, %s); --link: light-dark(%s, %s); }\n",
		c, inDark, c.textOn(), inDark.textOn(), c.readableOn(lightPaper), c.readableOn(darkPaper))
}

func (p *Pages) serveLogo(w http.ResponseWriter, req *http.Request) {
	logo := p.brandOf(req).logo
	if logo == nil {
		http.NotFound(w, req)
		return
	}
	w.Header().Set("Content-Type", logo.contentType)
	_, _ = w.Write(logo.content)
}
