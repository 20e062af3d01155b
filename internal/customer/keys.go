package customer

import (
	"slices"
	"time"
)

// maxEarlierKeys bounds the signatures in a request.
const maxEarlierKeys = 10

// SigningKeys are those of an endpoint.
type SigningKeys struct {
	Current string `json:"current"`
	// Earlier has the newest first.
	Earlier []EarlierKey `json:"earlier,omitempty"`
}

// An EarlierKey signs too before Until. Zero stands for ever.
type EarlierKey struct {
	Key   string    `json:"key"`
	Until time.Time `json:"until,omitzero"`
}

// Rotate makes a key the current one. No earlier key signs for longer than grace from now.
func (k *SigningKeys) Rotate(key string, grace time.Duration, now time.Time) {
	end := now.Add(grace)
	earlier := append([]EarlierKey{{Key: k.Current}}, k.Earlier...)
	for i, old := range earlier {
		if old.Until.IsZero() || old.Until.After(end) {
			earlier[i].Until = end
		}
	}
	earlier = slices.DeleteFunc(earlier, func(old EarlierKey) bool { return old.Key == "" || old.Key == key || !old.Until.After(now) })
	if len(earlier) > maxEarlierKeys {
		// The oldest stays, since that is the one which a receiver has that nobody has updated.
		earlier = slices.Delete(earlier, maxEarlierKeys-1, len(earlier)-1)
	}
	k.Current, k.Earlier = key, earlier
}
