package subscription

import (
	"context"
	"encoding/base64"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/outhook/outhook/api/v1alpha1"
	"github.com/outhook/outhook/internal/endpoint"
	"github.com/outhook/outhook/internal/endpoint/egress"
	"github.com/outhook/outhook/internal/endpoint/secrets"
	"github.com/outhook/outhook/internal/util/condition"
	"github.com/outhook/outhook/internal/util/redact"
	"github.com/outhook/outhook/internal/util/weburl"
)

// http builds the destination. It adds to header the credentials that a URL from a Secret holds.
func (b builder) http(ctx context.Context, settings v1alpha1.Settings, header http.Header) (*endpoint.HTTP, error) {
	spec := b.sub.Spec
	u, err := b.receiverURL(ctx)
	if err != nil {
		return nil, err
	}
	if u.User != nil {
		if header.Get("Authorization") != "" || spec.OAuth2 != nil {
			return nil, b.invalidURL("the URL has a user, but headers or oauth2 set Authorization too")
		}
		b.hideLogin(u.User)
		header.Set("Authorization", "Basic "+basic(u.User))
		u.User = nil
	}
	if spec.Customer() != "" {
		// A customer cannot keep the URL in a Secret, and not everybody who may read the answers may know it.
		_, credentials := redact.URL(u.String())
		b.secrets.Hide(credentials...)
	}
	success, err := endpoint.NewSuccess(spec.Success)
	if err != nil {
		return nil, condition.Problemf(v1alpha1.ReasonInvalidSuccess, "spec.success.when does not compile: %v", err)
	}
	oauth2, err := b.oauth2(ctx)
	if err != nil {
		return nil, err
	}
	proxy, err := b.proxy(ctx)
	if err != nil {
		return nil, err
	}
	tlsConfig, err := b.secrets.TLS(ctx, spec.Transport.TLS)
	if err != nil {
		return nil, err
	}
	transport := b.Pool.NewTransport(egress.Settings{
		Guard:          b.guard(),
		Namespace:      b.sub.Namespace,
		TLS:            tlsConfig,
		Proxy:          proxy,
		MaxIdle:        int(settings.MaxInFlight),
		ConnectTimeout: settings.Timeout.Value(),
		Clock:          b.Clock,
	})
	return &endpoint.HTTP{
		URL: u, Transport: transport, OAuth2: oauth2, Success: success, Secrets: b.secrets.Values, HideExcerpts: b.config.HideExcerpts, Clock: b.Clock,
	}, nil
}

// receiverURL reads it from the spec, or else from a Secret.
func (b builder) receiverURL(ctx context.Context) (_ *url.URL, err error) {
	spec := b.sub.Spec
	address := string(spec.URL)
	if spec.URLFrom != nil {
		address, err = b.secrets.Text(ctx, spec.URLFrom.Name, spec.URLFrom.Key)
		if err != nil {
			return nil, err
		}
	}
	u, err := weburl.Parse(address)
	switch {
	case err != nil:
		return nil, b.invalidURL(err.Error())
	case spec.URLFrom != nil && u.Scheme == "http" && !spec.Transport.AllowHTTP:
		return nil, b.invalidURL("it must be an https:// URL, or http:// with transport.allowHTTP")
	case spec.URLFrom != nil:
		b.secrets.Hide(u.Hostname(), u.Path, u.EscapedPath(), u.RawQuery)
	}
	return u, nil
}

func (b builder) invalidURL(why string) error {
	if ref := b.sub.Spec.URLFrom; ref != nil {
		return secrets.Invalid(ref.Name, ref.Key, why)
	}
	return condition.Problemf(v1alpha1.ReasonInvalidURL, "spec.url: %s", why)
}

func (b builder) hideLogin(user *url.Userinfo) {
	password, _ := user.Password()
	b.secrets.Hide(user.Username(), password, basic(user))
}

// url reads that of a proxy or a token endpoint from the spec, where the CRD has checked it, or else from a Secret.
func (b builder) url(ctx context.Context, inSpec string, ref *v1alpha1.SecretKeyRef, schemes []string, want string) (*url.URL, error) {
	if ref == nil {
		u, err := url.Parse(inSpec)
		if err != nil {
			return nil, condition.Problemf(v1alpha1.ReasonInvalidURL, "%v", err)
		}
		return u, nil
	}
	value, err := b.secrets.Text(ctx, ref.Name, ref.Key)
	if err != nil {
		return nil, err
	}
	// The parser's error quotes the URL.
	u, err := url.Parse(value)
	if err != nil || !slices.Contains(schemes, u.Scheme) || u.Hostname() == "" || strings.Contains(value, " ") {
		return nil, secrets.Invalid(ref.Name, ref.Key, "it must be "+want)
	}
	b.secrets.Hide(u.Hostname(), u.Path)
	if u.User != nil {
		b.hideLogin(u.User)
	}
	return u, nil
}

func basic(user *url.Userinfo) string {
	password, _ := user.Password()
	return base64.StdEncoding.EncodeToString([]byte(user.Username() + ":" + password))
}

func (b builder) proxy(ctx context.Context) (*egress.Proxy, error) {
	transport := b.sub.Spec.Transport
	if transport.ProxyURL == "" && transport.ProxyURLFrom == nil {
		return b.config.Proxy, nil
	}
	u, err := b.url(ctx, string(transport.ProxyURL), transport.ProxyURLFrom, []string{"http", "https", "socks5"}, "an http://, https:// or socks5:// URL")
	return &egress.Proxy{URL: u}, err
}

func (b builder) oauth2(ctx context.Context) (*endpoint.OAuth2, error) {
	spec := b.sub.Spec.OAuth2
	if spec == nil {
		return nil, nil
	}
	tokenURL, err := b.url(ctx, string(spec.TokenURL), nil, nil, "")
	if err != nil {
		return nil, err
	}
	id, err := b.secrets.Text(ctx, spec.SecretRef.Name, v1alpha1.ClientIDKey)
	if err != nil {
		return nil, err
	}
	secret, err := b.secrets.Text(ctx, spec.SecretRef.Name, v1alpha1.ClientSecretKey)
	if err != nil {
		return nil, err
	}
	b.secrets.Hide(basic(url.UserPassword(url.QueryEscape(id), url.QueryEscape(secret))))
	return endpoint.NewOAuth2(*spec, tokenURL, id, secret), nil
}
