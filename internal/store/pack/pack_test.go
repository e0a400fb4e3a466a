package pack

import (
	"bytes"
	"encoding/binary"
	"testing"
)

func add(seq, elem []byte) []byte {
	return append(binary.AppendUvarint(seq, uint64(len(elem))), elem...)
}

func TestElementsSurviveAtEveryPrefixWidth(t *testing.T) {
	for _, n := range []int{0, 1, 127, 128, 16383, 16384, 1 << 21} {
		elem := bytes.Repeat([]byte{byte(n)}, n)
		put := make([]byte, Size(n))
		if wrote := Put(put, elem); wrote != len(put) || !bytes.Equal(put, add(nil, elem)) {
			t.Errorf("%d bytes: Put wrote %d, and Size is %d", n, wrote, len(put))
		}
		if got, rest := Next(append(put, "rest"...)); !bytes.Equal(got, elem) || string(rest) != "rest" {
			t.Errorf("%d bytes: Next read %d, and left %d", n, len(got), len(rest))
		}
	}
}

func TestFindComparesTheFirstOfEachRecord(t *testing.T) {
	var seq []byte
	for _, elem := range []string{"a", "b", "b", "c", "", "d"} {
		seq = add(seq, []byte(elem))
	}
	for _, tt := range []struct {
		elem         string
		stride, want int
	}{{"a", 1, 0}, {"b", 1, 2}, {"b", 2, 4}, {"c", 2, -1}, {"", 2, 8}, {"ab", 1, -1}} {
		if got := Find(seq, []byte(tt.elem), tt.stride); got != tt.want {
			t.Errorf("Find(%q, stride %d) = %d, want %d", tt.elem, tt.stride, got, tt.want)
		}
	}
}
