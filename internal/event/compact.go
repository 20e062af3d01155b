package event

import "bytes"

// Compact returns JSON without the white space between its tokens, which may be the very slice that it was given.
// Unlike json.Compact it does not check the JSON again, which is most of the work.
func Compact(valid []byte) []byte {
	if isPlainlyCompact(valid) {
		return valid
	}
	out, start := make([]byte, 0, len(valid)), 0
	for i := 0; i < len(valid); i++ {
		switch c := valid[i]; {
		case c == '"':
			i = stringEnd(valid, i) - 1
		case c <= ' ':
			out, start = append(out, valid[start:i]...), i+1
		}
	}
	return append(out, valid[start:]...)
}

// isPlainlyCompact uses only searches that take many bytes at a time. With an escaped quote it cannot tell, and reports false.
func isPlainlyCompact(valid []byte) bool {
	for _, mark := range [...]string{"\n", "\t", "\r", `\"`} {
		if bytes.Contains(valid, []byte(mark)) {
			return false
		}
	}
	for rest := valid; ; {
		before, after, found := bytes.Cut(rest, []byte(" "))
		// A space that follows an odd number of quotes is in a string.
		if !found || bytes.Count(before, []byte(`"`))%2 == 0 {
			return !found
		}
		_, rest, _ = bytes.Cut(after, []byte(`"`))
	}
}
