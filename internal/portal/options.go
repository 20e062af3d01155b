package portal

import (
	"flag"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	ctrlmetrics "sigs.k8s.io/controller-runtime/pkg/metrics"

	"github.com/outhook/outhook/internal/portal/api"
	"github.com/outhook/outhook/internal/portal/web"
	"github.com/outhook/outhook/internal/util/clock"
	"github.com/outhook/outhook/pkg/webhook"
)

// Options configure a portal.
type Options struct {
	api.Settings
	Storage
	Pages          web.Settings
	Address        string
	CertDir        string
	MetricsAddress string
	Drain          time.Duration

	// Tests replace these.
	Clock    clock.Clock
	Registry prometheus.Registerer
}

// NewOptions returns the defaults, and adds to fs the flags that change them.
func NewOptions(fs *flag.FlagSet) *Options {
	o := &Options{Clock: clock.Real{}, Registry: ctrlmetrics.Registry}
	o.BindFlags(fs)
	fs.StringVar(&o.Address, "bind-address", ":8080", "The `address` of the API, the pages, /healthz and /readyz.")
	fs.StringVar(&o.CertDir, "cert-dir", "", "The `folder` with tls.crt and tls.key for that address, read again when they change. (default plain HTTP)")
	fs.StringVar(&o.MetricsAddress, "metrics-bind-address", "0", "The `address` of /metrics, over HTTPS and for those who may get it, or 0 for none.")
	fs.DurationVar(&o.Drain, "drain", 5*time.Second, "The longest `duration` for which a replica that is stopping tells clients to reconnect, before it stops listening.")
	fs.StringVar(&o.PublicURL, "public-url", "http://outhook-portal.outhook-system.svc:8080", "The `URL` at which customers reach the portal.")
	fs.StringVar(&o.PublishURL, "publish-url", webhook.DefaultURL, "The `URL` of the operator's publish API.")
	fs.StringVar(&o.SessionKeyFile, "session-key-file", "", "The `file` with the key that signs portal tokens, read again for each. (default no portal tokens)")
	fs.BoolVar(&o.AllowHTTP, "allow-http-endpoints", false, "Accept http:// endpoints. The operator's egress rules must allow them too.")
	fs.Func("frame-ancestor", "A `site` that may show the pages in an iframe, such as https://app.example.com. Repeat it for more. (default none)", o.Pages.AllowFraming)
	fs.Func("allowed-origin", "A `site` whose pages may call the API with a portal token, such as https://app.example.com. Repeat it for more. (default none)", o.Origins.Allow)
	fs.StringVar(&o.Pages.BrandDir, "brand-dir", "", "The `folder` with the pages' name, color and logo, read again when they change. (default a plain look)")
	fs.IntVar(&o.Rates.Messages, "messages-per-second", 10_000, "The `number` of messages that one API key may send to this replica in a second.")
	fs.IntVar(&o.Rates.APIKey, "api-key-requests-per-second", 100, "The `number` of other requests that it may make.")
	fs.IntVar(&o.Rates.PortalToken, "portal-token-requests-per-second", 10, "The `number` of requests that one portal token may make. Its tenant's tokens may make a tenth as many changes.")
	return o
}

func (o *Options) validate() error {
	for name, value := range map[string]*string{"--public-url": &o.PublicURL, "--publish-url": &o.PublishURL} {
		u, err := url.Parse(*value)
		if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil || strings.ContainsAny(*value, "?#") {
			return fmt.Errorf("%s must be a URL such as https://webhooks.example.com, without a user, a query or a fragment", name)
		}
		*value = strings.TrimRight(*value, "/")
	}
	if min(o.Rates.Messages, o.Rates.APIKey, o.Rates.PortalToken) < 1 {
		return fmt.Errorf("each number for a second must be at least 1, and they are %+v", o.Rates)
	}
	return nil
}
