// Package weburl reads the URL of a receiver as a browser's address bar does.
package weburl

import (
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"unicode"

	whatwg "github.com/nlnwa/whatwg-url/url"
)

// The errors quote nothing, because a URL may hold a credential.
var (
	errNoURL = errors.New("it must be a URL such as https://example.com/webhook")
	errPort  = errors.New("it must have a port from 1 to 65535")
)

var (
	withScheme = regexp.MustCompile(`(?i)^https?:[/\\]{2}[^/\\]`)
	// A host needs a dot to stand without a scheme, or any word would be one.
	withoutScheme = regexp.MustCompile(`^[^\s/:?#@]+\.[^\s/:?#@]+(:\d+)?([/?#]|$)`)
	withoutPath   = regexp.MustCompile(`^[^:]+://[^/\\?#]+([?#]|$)`)

	// These match what a browser leaves as it is, although RFC 3986 does not allow it.
	notInPath  = regexp.MustCompile(`%([0-9A-Fa-f]{2})?|[\[\]^|]`)
	notInQuery = regexp.MustCompile("%([0-9A-Fa-f]{2})?|[\\\\^`{|}]")
)

// Parse returns the URL that a browser would ask for: in ASCII, without a fragment, and with https:// unless the text has a scheme.
func Parse(text string) (*url.URL, error) {
	text = strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) })
	if withoutScheme.MatchString(text) {
		text = "https://" + text
	}
	parsed, err := whatwg.Parse(text)
	switch {
	case !withScheme.MatchString(text):
		return nil, errNoURL
	case err != nil:
		return nil, fmt.Errorf("%w, with a valid host, and a port from 1 to 65535", errNoURL)
	case parsed.Port() == "0":
		return nil, errPort
	}
	origin := parsed.Protocol() + "//"
	if login := parsed.Username() + ":" + parsed.Password(); login != ":" {
		origin += escape(notInPath, strings.TrimSuffix(login, ":")) + "@"
	}
	u, err := url.Parse(origin + parsed.Host() + escape(notInPath, parsed.Pathname()) + parsed.Search())
	if err != nil {
		return nil, errNoURL
	}
	if withoutPath.MatchString(text) {
		// A request asks for / all the same, and the URL stays as it was written.
		u.Path = ""
	}
	return u, nil
}

// Strict escapes what browsers send as it is in a query, but strict parsers such as Java's refuse.
func Strict(address string) string {
	before, query, found := strings.Cut(address, "?")
	if !found {
		return address
	}
	return before + "?" + escape(notInQuery, query)
}

func escape(illegal *regexp.Regexp, text string) string {
	return illegal.ReplaceAllStringFunc(text, func(match string) string {
		if len(match) > 1 {
			return match
		}
		return fmt.Sprintf("%%%02X", match[0])
	})
}
