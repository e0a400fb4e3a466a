package replication

import (
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"io"
	"sort"
	"strings"

	"github.com/respmux/respmux/handlers/internal/journal"
)

const (
	chunkSize = 64 << 10
	idLength  = 40
)

// A history identifies the data: servers with the same id and offset have the same data.
// It keeps the latest part of the stream, once for the backlog and all replicas.
//
// An offset counts the bytes before a place in the stream. PSYNC and INFO's
// second_repl_offset add one, to name the byte after that place.
type history struct {
	id string
	// The stream was called formerID up to forkedAt, where a promotion renamed it.
	formerID string
	forkedAt int64
	// selected is the index that a primary's stream has selected at end.
	selected int

	// Unless live is set, the data changes without the stream, and end means nothing.
	live       bool
	start, end int64
	pieces     []piece
	spooled    int64 // the bytes of those that are not in memory
	spare      []byte
}

func newHistory() history {
	return history{id: newID(), formerID: strings.Repeat("0", idLength), forkedAt: -2}
}

func newID() string {
	var id [idLength / 2]byte
	_, _ = rand.Read(id[:]) // it never fails
	return hex.EncodeToString(id[:])
}

// restart begins a stream that continues no other.
func (h *history) restart(id string, offset int64) {
	h.trim(h.end)
	*h = newHistory()
	h.id, h.start, h.end, h.live = id, offset, offset, true
}

// forget makes sure that nobody resumes this stream, here or elsewhere.
func (h *history) forget() {
	h.restart(newID(), h.end)
	h.live = false
}

func (h *history) rename(id string) { h.id, h.formerID, h.forkedAt = id, h.id, h.end }

// resumes reports whether all that follows a place in the named stream is kept.
func (h *history) resumes(id string, offset int64) bool {
	return h.live && h.start <= offset && offset <= h.end && (id == h.id || id == h.formerID && offset <= h.forkedAt)
}

// A piece is part of the stream: up to chunkSize bytes in memory, or a huge unit.
type piece struct {
	start int64
	journal.Unit
}

func (p *piece) end() int64 { return p.start + p.Size() }

func (h *history) append(units journal.Unit) {
	if units.Spool != nil {
		h.pieces = append(h.pieces, piece{h.end, units})
		h.end += units.Size()
		h.spooled += units.Size()
		return
	}
	for data := units.Bytes; len(data) > 0; {
		if n := len(h.pieces); n == 0 || h.pieces[n-1].Spool != nil || len(h.pieces[n-1].Bytes) == chunkSize {
			if h.spare == nil {
				h.spare = make([]byte, 0, chunkSize)
			}
			h.pieces, h.spare = append(h.pieces, piece{h.end, journal.Unit{Bytes: h.spare}}), nil
		}
		last := &h.pieces[len(h.pieces)-1]
		n := min(len(data), chunkSize-len(last.Bytes))
		last.Bytes, data = append(last.Bytes, data[:n]...), data[n:]
		h.end += int64(n)
	}
}

// at returns the position of the piece that has an offset.
func (h *history) at(offset int64) int {
	return sort.Search(len(h.pieces), func(i int) bool { return h.pieces[i].end() > offset })
}

// from returns some of what follows an offset, from start up to but not end. It is
// valid until the next call.
func (h *history) from(offset int64) ([]byte, error) {
	p := &h.pieces[h.at(offset)]
	if p.Spool == nil {
		return p.Bytes[offset-p.start:], nil
	}
	if h.spare == nil {
		h.spare = make([]byte, 0, chunkSize)
	}
	data := h.spare[:min(chunkSize, p.end()-offset)]
	_, err := p.Spool.ReadAt(data, offset-p.start)
	return data, err
}

// reader reads all that follows an offset.
func (h *history) reader(offset int64) io.Reader {
	var parts []io.Reader
	for _, p := range h.pieces[h.at(offset):] {
		skip := max(offset-p.start, 0)
		if p.Spool == nil {
			parts = append(parts, bytes.NewReader(p.Bytes[skip:]))
		} else {
			parts = append(parts, io.NewSectionReader(p.Spool, skip, p.Size()-skip))
		}
	}
	return io.MultiReader(parts...)
}

// largestSpooled returns the most that one huge unit has after an offset.
func (h *history) largestSpooled(offset int64) (n int64) {
	if h.spooled == 0 {
		return 0
	}
	for _, p := range h.pieces[h.at(offset):] {
		if p.Spool != nil {
			n = max(n, p.end()-max(p.start, offset))
		}
	}
	return n
}

// trim lets go of whole pieces before an offset.
func (h *history) trim(offset int64) {
	for len(h.pieces) > 0 && h.pieces[0].end() <= offset {
		first := h.pieces[0]
		if first.Spool != nil {
			first.Spool.Close()
			h.spooled -= first.Size()
		} else {
			h.spare = first.Bytes[:0]
		}
		h.pieces[0], h.pieces, h.start = piece{}, h.pieces[1:], first.end()
	}
}
