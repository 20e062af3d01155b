package redact

import (
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// Hidden stands for a part of a URL that is not shown.
const Hidden = "***"

// plainSegment matches a piece of a path that is a version, or up to three short words.
var plainSegment = regexp.MustCompile(`^(v\d{1,2}|[a-z]{1,14}([._-][a-z]{1,14}){0,2})?$`)

// shortestValue keeps a parameter such as v=2 from making every 2 a secret.
const shortestValue = 4

// withLogin matches the start of a URL up to its host, as a browser reads that.
var withLogin = regexp.MustCompile(`^([^/\\]*[/\\]{2})[^/\\?#]*@`)

// Login hides only the user and the password in a URL.
func Login(address string) string { return withLogin.ReplaceAllString(address, "${1}"+Hidden+"@") }

// login hides the user too, because many receivers take a token as that.
func login(user *url.Userinfo) string {
	if user == nil {
		return ""
	}
	return Hidden + "@"
}

// URL hides whatever may be a credential in a URL: a login, the query, the fragment, and each piece of the path that is not plain
// words. It also returns the values of the path and the query that it has hidden, as written and decoded, since an error page often repeats them.
func URL(address string) (shown string, hidden []string) {
	u, err := url.Parse(address)
	if err != nil || u.Host == "" {
		return "", nil
	}
	segments := strings.Split(u.EscapedPath(), "/")
	for i, segment := range segments {
		if !plainSegment.MatchString(segment) {
			hidden, segments[i] = append(hidden, segment), Hidden
		}
	}
	shown = u.Scheme + "://" + login(u.User) + u.Host + strings.Join(segments, "/")
	if u.RawQuery != "" {
		shown += "?" + Hidden
	}
	for parameter := range strings.FieldsFuncSeq(u.RawQuery, func(r rune) bool { return r == '&' }) {
		hidden = append(hidden, parameter, parameter[strings.Index(parameter, "=")+1:])
	}
	for _, value := range hidden {
		if decoded, err := url.PathUnescape(value); err == nil && decoded != value {
			hidden = append(hidden, decoded)
		}
	}
	return shown, slices.DeleteFunc(hidden, func(value string) bool { return len(value) < shortestValue })
}
