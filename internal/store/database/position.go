package database

import (
	"cmp"
	"errors"
	"fmt"
	"time"
)

// A Position is a place in a list that is ordered by time.
type Position struct {
	// Micros is a Unix time, and Serial orders those of one moment.
	Micros, Serial int64
	// Number orders the attempts of one delivery.
	Number int32
}

// ErrCursor is returned for a Query whose After is not a Position.
var ErrCursor = errors.New("it is not a value that an earlier page gave")

func positionAt(t time.Time, serial int64) Position {
	return Position{Micros: t.UnixMicro(), Serial: serial}
}

func (p Position) time() time.Time { return time.UnixMicro(p.Micros) }

// Compare returns a negative number if p is the earlier one.
func (p Position) Compare(other Position) int {
	return cmp.Or(cmp.Compare(p.Micros, other.Micros), cmp.Compare(p.Serial, other.Serial), cmp.Compare(p.Number, other.Number))
}

// String returns the value with which the next page starts after it.
func (p Position) String() string { return fmt.Sprintf("%d.%d.%d", p.Micros, p.Serial, p.Number) }

// ParsePosition reads what String has returned.
func ParsePosition(text string) (p Position, _ error) {
	if _, err := fmt.Sscanf(text+"\n", "%d.%d.%d\n", &p.Micros, &p.Serial, &p.Number); err != nil || p.Micros < 0 || p.Micros > 1<<58 {
		return Position{}, ErrCursor
	}
	return p, nil
}
