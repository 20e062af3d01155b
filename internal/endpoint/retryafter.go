package endpoint

import (
	"math"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// MaxRetryAfter is the longest wait that a receiver can ask for.
const MaxRetryAfter = 24 * time.Hour

// RetryAfter returns the wait that an answer asks for. A time is read by the receiver's clock if that is far off.
func RetryAfter(header http.Header, now time.Time) time.Duration {
	if theirs, err := http.ParseTime(header.Get("Date")); err == nil && theirs.Sub(now).Abs() > time.Minute {
		now = theirs
	}
	return ParseRetryAfter(header.Get("Retry-After"), now)
}

// amount matches a number with an optional unit. A proxy may have added a second value after a comma.
var amount = regexp.MustCompile(`(?i)^\+?(\d+\.?\d*|\.\d+) *(ms|milliseconds?|s|secs?|seconds?|m|mins?|minutes?|h|hours?)? *(?:[,;].*)?$`)

// dateLayouts are HTTP's own, and those that date libraries write by default.
var dateLayouts = []string{
	"Mon, 2 Jan 2006 15:04:05 -0700", "Mon, 2 Jan 2006 15:04:05 MST", time.RFC850, time.ANSIC, time.UnixDate,
	"Mon, 2-Jan-2006 15:04:05 MST", time.RFC3339, "2006-01-02T15:04:05", time.DateTime, "2006-01-02 15:04:05 -0700", "2006-01-02 15:04:05 MST",
}

// ParseRetryAfter reads a Retry-After header as servers write it: seconds with a fraction or a unit, a Unix time,
// or a date. Anything else is no wait.
func ParseRetryAfter(value string, now time.Time) time.Duration {
	value = strings.Trim(value, " \t\"")
	if match := amount.FindStringSubmatch(value); match != nil {
		// A number that is out of range becomes infinity.
		number, _ := strconv.ParseFloat(match[1], 64)
		return bounded(seconds(number, strings.ToLower(match[2]), now))
	}
	for _, layout := range dateLayouts {
		if date, err := time.Parse(layout, value); err == nil {
			return bounded(date.Sub(now).Seconds())
		}
	}
	return 0
}

func seconds(number float64, unit string, now time.Time) float64 {
	// Nobody means to wait for 30 years, so from here on a number is a Unix time in seconds or milliseconds.
	const unixTimes = 1e9
	switch {
	case unit == "" && number >= 1000*unixTimes:
		return (number - float64(now.UnixMilli())) / 1000
	case unit == "" && number >= unixTimes:
		return number - float64(now.UnixMilli())/1000
	case unit == "ms", strings.HasPrefix(unit, "milli"):
		return number / 1000
	case strings.HasPrefix(unit, "m"):
		return number * 60
	case strings.HasPrefix(unit, "h"):
		return number * 3600
	default:
		return number
	}
}

func bounded(seconds float64) time.Duration {
	return time.Duration(math.Ceil(min(max(seconds, 0), MaxRetryAfter.Seconds())*1000)) * time.Millisecond
}
