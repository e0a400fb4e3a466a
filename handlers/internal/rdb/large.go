package rdb

// This file writes a large key. Its visit may be parked, and other keys visited meanwhile, so
// it is encoded apart and joins the snapshot when it is whole.

import (
	"time"

	"github.com/respmux/respmux/cache"
)

// largeKey is the size above which a snapshot's visit may be parked.
const largeKey = 32 << 10

func (s *Saving) visitLarge(it *cache.Item) {
	var chunks [][]byte
	e := encoder{buf: newChunk(), spill: func(full []byte) []byte {
		chunks = append(chunks, full)
		s.host.Yield()
		return s.out.spareChunk()
	}}
	e.item(it)
	if s.ended || !s.selectDatabase(it.Cache) {
		return
	}
	before := s.size()
	for _, chunk := range chunks {
		s.spilled += int64(len(s.buf))
		s.out.add(s.buf)
		s.buf = chunk
	}
	if len(s.buf)+len(e.buf) > chunkSize {
		s.buf = s.spill(s.buf)
	}
	s.buf = append(s.buf, e.buf...)
	s.out.recycle(e.buf)
	s.count(it.Cache, before)
}

// waitForWriter returns once the backlog is within its limit. It yields if it can.
func (s *Saving) waitForWriter() {
	for !s.ended && s.out.isOver(s.limit) {
		time.Sleep(100 * time.Microsecond)
		s.host.Yield()
	}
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
