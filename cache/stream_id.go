package cache

import (
	"bytes"
	"errors"
	"math"
	"strconv"

	"github.com/respmux/respmux/internal/store/timeline"
)

// A StreamID names an entry of a [Stream]: usually the Unix millisecond at which it was added,
// and its number within that. The zero ID comes before all entries.
type StreamID struct{ Ms, Seq uint64 }

// ErrStreamID reports text that does not spell a [StreamID].
var ErrStreamID = errors.New("Invalid stream ID specified as stream command argument")

// MaxStreamID returns the greatest ID.
func MaxStreamID() StreamID { return StreamID{math.MaxUint64, math.MaxUint64} }

// ParseStreamID reads "ms-seq", or "ms" alone, which takes the given sequence number.
func ParseStreamID(text []byte, seq uint64) (StreamID, error) {
	const longest = 127
	first, second, whole := bytes.Cut(text, []byte("-"))
	ms, ok := parseIDPart(first)
	if ok && whole {
		seq, ok = parseIDPart(second)
	}
	if !ok || len(text) > longest {
		return StreamID{}, ErrStreamID
	}
	return StreamID{ms, seq}, nil
}

// parseIDPart accepts leading spaces, a plus sign and leading zeros, because Redis does.
func parseIDPart(text []byte) (uint64, bool) {
	text = bytes.TrimPrefix(bytes.TrimLeft(text[:min(len(text), 128)], " \t\n\v\f\r"), []byte("+"))
	n, err := strconv.ParseUint(string(text), 10, 64)
	return n, err == nil
}

// Append appends the ID as text.
func (id StreamID) Append(dst []byte) []byte {
	return strconv.AppendUint(append(strconv.AppendUint(dst, id.Ms, 10), '-'), id.Seq, 10)
}

func (id StreamID) String() string { return string(id.Append(nil)) }

// Compare returns -1, 0 or +1 as id is before, equal to or after other.
func (id StreamID) Compare(other StreamID) int { return timeline.ID(id).Compare(timeline.ID(other)) }

func (id StreamID) less(other StreamID) bool { return timeline.ID(id).Less(timeline.ID(other)) }

// Next returns the least ID after this one, unless it is the greatest.
func (id StreamID) Next() (next StreamID, ok bool) {
	after, ok := timeline.ID(id).Next()
	return StreamID(after), ok
}

// Previous returns the greatest ID before this one, unless it is the zero ID.
func (id StreamID) Previous() (previous StreamID, ok bool) {
	if id.Seq > 0 {
		return StreamID{id.Ms, id.Seq - 1}, true
	}
	return StreamID{id.Ms - 1, math.MaxUint64}, id.Ms > 0
}
