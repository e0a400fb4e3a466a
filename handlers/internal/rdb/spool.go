package rdb

import (
	"encoding/binary"
	"io"
	"sync"
)

// The walk pauses when highWater bytes wait for the writer, until half are gone.
const (
	highWater   = 2 << 20
	spareChunks = 2 * highWater / chunkSize
)

// A spool carries chunks from the consumer, which it never blocks unasked, to a
// goroutine that writes them and then their checksum.
type spool struct {
	wake func()

	mu      sync.Mutex
	changed sync.Cond
	queue   [][]byte
	spare   [][]byte
	waiting int64 // bytes queued or being written
	paused  bool  // the consumer wants to be woken
	closed  bool  // the last chunk has been queued
	over    bool  // written in full, failed or aborted
	err     error
}

func newChunk() []byte { return make([]byte, 0, chunkSize+chunkSlack) }

// newSpool starts the goroutine, which calls wake once after each poll that found
// nothing to do, when there is something.
func newSpool(w io.Writer, wake func()) *spool {
	s := &spool{wake: wake}
	s.changed.L = &s.mu
	go s.drain(w)
	return s
}

// locked runs fn under the lock, and tells the other side.
func (s *spool) locked(fn func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	fn()
	s.changed.Broadcast()
}

// exchange queues a chunk, and returns an empty one.
func (s *spool) exchange(full []byte) (empty []byte) {
	s.add(full)
	return s.spareChunk()
}

func (s *spool) add(full []byte) {
	s.locked(func() {
		if !s.over {
			s.queue, s.waiting = append(s.queue, full), s.waiting+int64(len(full))
		}
	})
}

func (s *spool) spareChunk() []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	last := len(s.spare) - 1
	if last < 0 {
		return newChunk()
	}
	empty := s.spare[last]
	s.spare = s.spare[:last]
	return empty
}

func (s *spool) recycle(chunk []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.keep(chunk)
}

func (s *spool) keep(chunk []byte) {
	if !s.over && len(s.spare) < spareChunks {
		s.spare = append(s.spare, chunk[:0])
	}
}

func (s *spool) close() { s.locked(func() { s.closed = true }) }

func (s *spool) abort() {
	s.locked(func() { s.over, s.paused, s.queue, s.spare = true, false, nil, nil })
}

func (s *spool) backlog() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.waiting
}

// poll reports whether more chunks are welcome, or the writing is over.
func (s *spool) poll() (ready, over bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	ready = !s.closed && s.waiting < highWater
	s.paused = !ready && !s.over
	return ready, s.over, s.err
}

// wait blocks until the time at which wake is called.
func (s *spool) wait() {
	s.locked(func() {
		for s.paused {
			s.changed.Wait()
		}
	})
}

// isOver reports whether more than limit bytes wait for a writer that is still at work.
func (s *spool) isOver(limit int64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.waiting > limit && !s.over
}

func (s *spool) drain(w io.Writer) {
	var crc uint64
	for {
		chunk, last, ok := s.next()
		if !ok {
			return
		}
		if last {
			chunk = binary.LittleEndian.AppendUint64(nil, crc)
		}
		crc = checksum(crc, chunk)
		_, err := w.Write(chunk)
		if s.written(chunk, last, err) {
			s.wake()
		}
	}
}

// next waits for a chunk, or for the turn of the checksum, which is last.
func (s *spool) next() (chunk []byte, last, ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.queue) == 0 && !s.closed && !s.over {
		s.changed.Wait()
	}
	if s.over || len(s.queue) == 0 {
		return nil, true, !s.over
	}
	chunk, s.queue[0], s.queue = s.queue[0], nil, s.queue[1:]
	return chunk, false, true
}

func (s *spool) written(chunk []byte, last bool, err error) (wake bool) {
	s.locked(func() {
		s.waiting -= int64(len(chunk))
		s.err = err
		if last || err != nil {
			s.over, s.queue = true, nil
		}
		s.keep(chunk)
		wake = s.paused && (s.over || !s.closed && s.waiting <= highWater/2)
		if wake {
			s.paused = false
		}
	})
	return wake
}
