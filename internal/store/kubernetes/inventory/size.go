package inventory

import (
	"strings"

	"github.com/outhook/outhook/api/v1alpha1"
)

const (
	// overhead is counted for each delivery: its metadata and the status of a first attempt.
	overhead        = 2 << 10
	attemptOverhead = 256
)

// sizeOf estimates what a whole delivery takes up in etcd.
func sizeOf(d *v1alpha1.WebhookDelivery) int64 {
	e := d.Spec.Event
	size := overhead + escapedSize(e.DataJSON) + textSize(e.Source) + textSize(e.Subject) + len(e.Tenant) + len(strings.Join(e.Channels.List(), `","`))
	if e.Data != nil {
		size += len(e.Data.Raw)
	}
	for name, value := range e.Extensions.Map() {
		size += textSize(name) + textSize(value)
	}
	for _, value := range d.Annotations {
		size += escapedSize(value)
	}
	for i, attempt := range d.Status.Attempts {
		size += min(i, 1)*(attemptOverhead+len(attempt.Message)) + escapedSize(attempt.ResponseExcerpt)
	}
	return int64(size)
}

// textSize is escapedSize for text that can hold any control character, as JSON cannot.
func textSize(s string) int {
	size := escapedSize(s)
	for i := range len(s) {
		if s[i] < ' ' {
			size += 5
		}
	}
	return size
}

// escapedSize is the length of s as a JSON string from the API server.
func escapedSize(s string) int {
	size := len(s)
	for _, c := range []string{`"`, `\`, "\n", "\t"} {
		size += strings.Count(s, c)
	}
	for _, c := range []string{"<", ">", "&"} {
		size += 5 * strings.Count(s, c)
	}
	return size + 3*(strings.Count(s, "\u2028")+strings.Count(s, "\u2029"))
}
