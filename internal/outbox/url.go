package outbox

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// maxHosts bounds the time for which one try to connect can last.
const maxHosts = 8

// A URL is what a team's URL says. pgx never sees its text, because it would read the files that the text names, and fill in
// what is missing from the operator's environment.
type URL struct {
	hosts                    []host
	user, password, database string
	// sslMode is disable, prefer, require or verify-full.
	sslMode        string
	channelBinding string
	timeout        time.Duration
	// settings go to the server.
	settings map[string]string
}

type host struct {
	name string
	port uint16
}

var (
	// urlParts splits as psql does, which net/url does not: a password may have a # or a ?, and there may be several hosts.
	urlParts  = regexp.MustCompile(`^postgres(?:ql)?://(?:([^:@/]*)(?::([^@/]*))?@)?([^@/?]*)(?:/([^@?]*))?(?:\?(.*))?$`)
	hostParts = regexp.MustCompile(`^(?:([A-Za-z0-9_.-]+)|\[([0-9A-Fa-f:.]+)\])(?::(\d+))?$`)

	errNoURL = errors.New("it must be one URL such as postgresql://user:password@host:5432/database, with any @, / or % in the password percent-encoded")
)

// ParseURL reads a URL as psql does, and refuses what only the operator's own could be trusted with. Its errors quote no value.
func ParseURL(text string) (URL, error) {
	parts := urlParts.FindStringSubmatch(text)
	if parts == nil || strings.Contains(text, "%00") || strings.ContainsAny(text, "\x00\r\n") {
		return URL{}, errNoURL
	}
	user, userErr := url.PathUnescape(parts[1])
	password, passwordErr := url.PathUnescape(parts[2])
	database, databaseErr := url.PathUnescape(parts[4])
	query, queryErr := url.ParseQuery(strings.ReplaceAll(parts[5], "+", "%2B"))
	if cmp.Or(userErr, passwordErr, databaseErr, queryErr) != nil {
		return URL{}, errNoURL
	}
	u := URL{
		user: user, password: password, database: database, sslMode: "prefer", channelBinding: "prefer", timeout: 10 * time.Second,
		settings: map[string]string{"application_name": "outhook", "client_encoding": "UTF8"},
	}
	for _, name := range slices.Sorted(maps.Keys(query)) {
		if err := u.set(name, query[name][len(query[name])-1]); err != nil {
			if query.Has("password") || strings.Contains(parts[5], "@") {
				// The name may be a part of a password that is not percent-encoded.
				return URL{}, fmt.Errorf("a parameter %w", err)
			}
			return URL{}, fmt.Errorf("the parameter %.32q %w", name, err)
		}
	}
	for address := range strings.SplitSeq(parts[3], ",") {
		h := hostParts.FindStringSubmatch(address)
		if h == nil || len(u.hosts) == maxHosts {
			return URL{}, fmt.Errorf("it must have 1 to %d hosts, each a name or an IP address, and no Unix socket", maxHosts)
		}
		port, err := strconv.ParseUint(cmp.Or(h[3], "5432"), 10, 16)
		if err != nil || port == 0 {
			return URL{}, errors.New("its port must be from 1 to 65535")
		}
		u.hosts = append(u.hosts, host{h[1] + h[2], uint16(port)})
	}
	if u.user == "" {
		return URL{}, errors.New("it must name a user")
	}
	if query.Has("sslrootcert") {
		u.sslMode = "verify-full"
	}
	return u, nil
}

// set takes a parameter. Its error continues a sentence about that.
func (u *URL) set(name, value string) error {
	oneOf := func(values ...string) error {
		if slices.Contains(values, value) {
			return nil
		}
		return errors.New("must be one of " + strings.Join(values, ", "))
	}
	switch name {
	case "user":
		u.user = value
	case "password":
		u.password = value
	case "dbname":
		u.database = value
	case "application_name", "options":
		u.settings[name] = value
	case "sslmode":
		// The system's CAs are always trusted, so a certificate would mean nothing without its name.
		u.sslMode = strings.NewReplacer("allow", "prefer", "verify-ca", "verify-full").Replace(value)
		return oneOf("disable", "allow", "prefer", "require", "verify-ca", "verify-full")
	case "channel_binding":
		u.channelBinding = value
		return oneOf("disable", "prefer", "require")
	case "target_session_attrs":
		return oneOf("any", "read-write", "primary")
	case "connect_timeout":
		seconds, err := strconv.ParseUint(value, 10, 8)
		if u.timeout = cmp.Or(time.Duration(seconds)*time.Second, u.timeout); err != nil {
			return errors.New("must be a number of seconds, up to 255")
		}
	case "sslrootcert", "sslcert", "sslkey":
		if name != "sslrootcert" || value != "system" {
			return errors.New("names a file, which the operator does not read: put certificates into a Secret, and name that in postgres.tls")
		}
	default:
		return errors.New("is not supported: take it out")
	}
	return nil
}

// RefusesTLS reports whether the URL has sslmode=disable.
func (u URL) RefusesTLS() bool { return u.sslMode == "disable" }
