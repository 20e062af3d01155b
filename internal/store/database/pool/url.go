package pool

import (
	"cmp"
	"crypto/tls"
	"errors"
	"maps"
	"net"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/outhook/outhook/internal/util/text"
)

// connectTimeout is for each address, unless the URL has its own. hostTimeout bounds that, with the lookup of the host's name.
const connectTimeout, hostTimeout = 5 * time.Second, 10 * time.Second

// A databaseURL is the content of the URL file.
type databaseURL struct {
	place string
	// hosts has the settings for a connection to each.
	hosts []*pgx.ConnConfig
}

var (
	userPassword      = regexp.MustCompile(`^(postgres(?:ql)?://[^:@/]*)(?::[^@/]*)?@`)
	passwordParameter = regexp.MustCompile(`([?&]password=)[^&]*`)
	// checkedParameter matches those whose values pgx checks.
	checkedParameter = regexp.MustCompile(`\b(ssl(mode|certmode|cert|key|rootcert)|connect_timeout|target_session_attrs|channel_binding|require_auth|options|service|m(in|ax)_protocol_version)\b`)
)

// placeOf returns a URL without its password. Any other part may choose the database: behind a pooler, even the user can.
func placeOf(url string) string {
	return passwordParameter.ReplaceAllString(userPassword.ReplaceAllString(url, "$1@"), "$1")
}

func readFile(file string) (string, error) {
	content, err := os.ReadFile(file)
	if err != nil {
		return "", Unavailable("--database-url-file cannot be read: %v", err)
	}
	url, _ := text.FromSecret(content)
	return url, nil
}

func readURL(file string) (*databaseURL, error) {
	url, err := readFile(file)
	if err != nil {
		return nil, err
	}
	return parseURL(url)
}

func parseURL(url string) (*databaseURL, error) {
	if !strings.HasPrefix(url, "postgres://") && !strings.HasPrefix(url, "postgresql://") || strings.ContainsAny(url, "\r\n") {
		return nil, Unavailable("--database-url-file must hold one URL such as postgresql://user:password@host:5432/database")
	}
	config, err := pgx.ParseConfig(url)
	if err != nil {
		return nil, invalidURL(err)
	}
	config.ConnectTimeout = cmp.Or(config.ConnectTimeout, connectTimeout)
	config.ValidateConnect, config.OnNotice = pgconn.ValidateConnectTargetSessionAttrsReadWrite, noteWarning
	config.RuntimeParams["client_encoding"] = "UTF8"
	if err := applyClientParameters(config); err != nil {
		return nil, err
	}

	u := &databaseURL{place: placeOf(url)}
	for first := 0; first <= len(config.Fallbacks); {
		// pgx finds a client certificate only for the TLS settings of the same copy.
		host := config.Copy()
		own := addressesOf(host)[first:]
		// A host is listed twice if it may be tried with TLS and without.
		if end := slices.IndexFunc(own, func(a *pgconn.FallbackConfig) bool { return a.Host != own[0].Host || a.Port != own[0].Port }); end > 0 {
			own = own[:end]
		}
		host.Host, host.Port, host.TLSConfig, host.Fallbacks = own[0].Host, own[0].Port, own[0].TLSConfig, own[1:]
		u.hosts, first = append(u.hosts, host), first+len(own)
	}
	return u, nil
}

func addressesOf(config *pgx.ConnConfig) []*pgconn.FallbackConfig {
	return append([]*pgconn.FallbackConfig{{Host: config.Host, Port: config.Port, TLSConfig: config.TLSConfig}}, config.Fallbacks...)
}

// invalidURL replaces pgx's error, which quotes the URL.
func invalidURL(err error) error {
	if missing, isMissing := errors.AsType[*os.PathError](err); isMissing {
		return Unavailable("the database URL names a certificate or key that cannot be read (%v): check sslrootcert, sslcert and sslkey", missing.Err)
	}
	afterURL := err.Error()[strings.LastIndex(err.Error(), "`")+1:]
	if name := checkedParameter.FindString(strings.ReplaceAll(afterURL, " CA ", " sslrootcert ")); name != "" {
		return invalidParameter(name, "is not valid: check its value, and percent-encode any space, = or & in that")
	}
	return Unavailable("the database URL is not valid: check its port and its parameters, and percent-encode special characters in the password")
}

func invalidParameter(name, problem string) error {
	return Unavailable("the parameter %s in its URL %s", name, problem)
}

// applyClientParameters acts on the parameters that psql knows and pgx does not. pgx would send them to the server as settings.
func applyClientParameters(config *pgx.ConnConfig) error {
	params := config.RuntimeParams
	take := func(name string) string {
		defer delete(params, name)
		return params[name]
	}
	params["application_name"] = cmp.Or(params["application_name"], take("fallback_application_name"), "outhook")
	// psql no longer compresses either. And there is no load to balance, since only one host takes writes.
	take("sslcompression")
	take("load_balance_hosts")
	if !slices.Contains([]string{"", "disable", "prefer"}, take("gssencmode")) {
		return invalidParameter("gssencmode", "must be disable or prefer: Outhook encrypts only with TLS")
	}

	switch take("ssl_min_protocol_version") {
	case "", "TLSv1", "TLSv1.1", "TLSv1.2":
	case "TLSv1.3":
		for _, address := range addressesOf(config) {
			if address.TLSConfig != nil {
				address.TLSConfig.MinVersion = tls.VersionTLS13
			}
		}
	default:
		return invalidParameter("ssl_min_protocol_version", "must be TLSv1.2 or TLSv1.3")
	}

	numbers := map[string]int{"keepalives": 1, "keepalives_idle": 0, "keepalives_interval": 0, "keepalives_count": 0}
	for name, unlessSet := range numbers {
		n, err := strconv.Atoi(cmp.Or(take(name), strconv.Itoa(unlessSet)))
		if err != nil || n < 0 {
			return invalidParameter(name, "must be a whole number")
		}
		numbers[name] = n
	}
	config.DialFunc = (&net.Dialer{KeepAlive: -1, KeepAliveConfig: net.KeepAliveConfig{
		Enable: numbers["keepalives"] != 0, Count: numbers["keepalives_count"],
		Idle: time.Duration(numbers["keepalives_idle"]) * time.Second, Interval: time.Duration(numbers["keepalives_interval"]) * time.Second,
	}}).DialContext
	return nil
}

// cause says why a connection failed, and names the parameter that the server has refused.
func (u *databaseURL) cause(err error) string {
	refusal, isRefusal := errors.AsType[*pgconn.PgError](err)
	if !isRefusal || !refusesParameter(refusal) {
		return cause(err)
	}
	// What follows a password may be a part of it.
	harmless, _, _ := strings.Cut(u.place, "password=")
	words := strings.FieldsFunc(refusal.Message, func(r rune) bool { return strings.ContainsRune(` "«»:=`, r) })
	for _, name := range slices.Sorted(maps.Keys(u.hosts[0].RuntimeParams)) {
		if strings.Contains(harmless, name+"=") && slices.ContainsFunc(words, func(word string) bool { return strings.EqualFold(word, name) }) {
			return "it does not accept the parameter " + text.Line(name, 64) + " in its URL: correct that, or take it out"
		}
	}
	return loginCause(refusal)
}
