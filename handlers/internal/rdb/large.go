package rdb

// This file writes a large key. Its visit may be parked, and other keys visited meanwhile, so
// it is encoded apart and joins the snapshot when it is whole.

import (
	"fmt"

	"github.com/respmux/respmux/cache"
)

const (
	// largeKey is the size above which a snapshot's visit may be parked.
	largeKey = 32 << 10
	// keyInMemory is the size above which a key waits for the writer in a file.
	keyInMemory = 4 << 20
)

func (s *Saving) visitLarge(it *cache.Item) {
	a := aside{host: s.host, dir: s.dir, inMemory: keyInMemory, fresh: s.out.spareChunk}
	defer a.discard()
	e := encoder{buf: a.fresh(), spill: a.spill, yield: s.host.Yield}
	e.item(it)
	err := a.finish(e.buf)
	switch {
	case s.ended || s.err != nil:
		return
	case err != nil:
		s.fail(fmt.Errorf("the key %.64q: %w", it.Key, err))
		return
	case !s.selectDatabase(it.Cache):
		return
	}
	before := s.size()
	if a.file != nil {
		s.buf = s.spill(s.buf)
		s.spilled += a.size
		s.out.addFile(a.file)
		a.file = nil
	}
	for i, chunk := range a.chunks {
		if i == len(a.chunks)-1 { // it may be nearly empty, so the keys that follow share it
			s.raw(chunk)
			s.out.recycle(chunk)
			break
		}
		s.spilled += int64(len(s.buf))
		s.out.add(s.buf)
		s.buf = chunk
	}
	s.count(it.Cache, before)
}

// IsBehindFor reports whether more than limit bytes wait for the writer, and the writes to a
// cache are a cause. The largest value is not counted, since one key cannot come in less.
func (s *Saving) IsBehindFor(c *cache.Cache, limit int64) bool {
	backlog := s.out.backlog()
	if backlog <= limit {
		return false
	}
	return s.early[c] > limit/16 || backlog-s.largest > 4*limit
}
