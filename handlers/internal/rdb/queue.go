package rdb

import (
	"encoding/binary"
	"io"
	"sync"

	"github.com/respmux/respmux/handlers/internal/spool"
)

// The walk pauses when highWater bytes wait for the writer, until half are gone.
const (
	highWater   = 2 << 20
	spareChunks = 2 * highWater / chunkSize
)

// A queue carries chunks from the consumer, which it never blocks unasked, to a
// goroutine that writes them and then their checksum.
type queue struct {
	wake func()

	mu      sync.Mutex
	changed sync.Cond
	pieces  []piece
	spare   [][]byte
	waiting int64 // bytes queued or being written
	paused  bool  // the consumer wants to be woken
	closed  bool  // the last chunk has been queued
	over    bool  // written in full, failed or aborted
	err     error
}

// A piece is a chunk, or else what is left of a file that has one large key.
type piece struct {
	chunk []byte
	file  *spool.Spool
	at    int64
}

func newChunk() []byte { return make([]byte, 0, chunkSize+chunkSlack) }

// newQueue starts the goroutine, which calls wake once after each poll that found
// nothing to do, when there is something.
func newQueue(w io.Writer, wake func()) *queue {
	q := &queue{wake: wake}
	q.changed.L = &q.mu
	go q.drain(w)
	return q
}

// locked runs fn under the lock, and tells the other side.
func (q *queue) locked(fn func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	fn()
	q.changed.Broadcast()
}

// exchange queues a chunk, and returns an empty one.
func (q *queue) exchange(full []byte) (empty []byte) {
	q.add(full)
	return q.spareChunk()
}

func (q *queue) add(full []byte) {
	q.locked(func() {
		if !q.over {
			q.pieces, q.waiting = append(q.pieces, piece{chunk: full}), q.waiting+int64(len(full))
		}
	})
}

// addFile queues a file, which is closed once it has been read.
func (q *queue) addFile(file *spool.Spool) {
	q.locked(func() {
		q.pieces, q.waiting = append(q.pieces, piece{file: file}), q.waiting+file.Size()
		if q.over {
			q.dropPieces()
		}
	})
}

func (q *queue) dropPieces() {
	for _, p := range q.pieces {
		if p.file != nil {
			go p.file.Close() // which takes a while
		}
	}
	q.pieces = nil
}

func (q *queue) spareChunk() []byte {
	q.mu.Lock()
	defer q.mu.Unlock()
	last := len(q.spare) - 1
	if last < 0 {
		return newChunk()
	}
	empty := q.spare[last]
	q.spare = q.spare[:last]
	return empty
}

func (q *queue) recycle(chunk []byte) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.keep(chunk)
}

func (q *queue) keep(chunk []byte) {
	if !q.over && len(q.spare) < spareChunks && cap(chunk) >= chunkSize {
		q.spare = append(q.spare, chunk[:0])
	}
}

func (q *queue) close() { q.locked(func() { q.closed = true }) }

func (q *queue) abort() {
	q.locked(func() {
		q.over, q.paused, q.spare = true, false, nil
		q.dropPieces()
	})
}

func (q *queue) backlog() int64 {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.waiting
}

// poll reports whether more chunks are welcome, or the writing is over.
func (q *queue) poll() (ready, over bool, err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	ready = !q.closed && q.waiting < highWater
	q.paused = !ready && !q.over
	return ready, q.over, q.err
}

// wait blocks until the time at which wake is called.
func (q *queue) wait() {
	q.locked(func() {
		for q.paused {
			q.changed.Wait()
		}
	})
}

// waitUntilWithin blocks until no more than limit bytes wait for the writer, or it has stopped.
func (q *queue) waitUntilWithin(limit int64) {
	q.locked(func() {
		for q.waiting > limit && !q.over {
			q.changed.Wait()
		}
	})
}

func (q *queue) drain(w io.Writer) {
	var crc uint64
	for {
		p, last, ok := q.next()
		if !ok {
			return
		}
		var err error
		switch {
		case last:
			p.chunk = binary.LittleEndian.AppendUint64(nil, crc)
		case p.file != nil:
			p.chunk, err = q.read(p)
		}
		if err == nil {
			crc = checksum(crc, p.chunk)
			_, err = w.Write(p.chunk)
		}
		if q.written(p.chunk, last, err) {
			q.wake()
		}
	}
}

// next waits for a piece, or for the turn of the checksum, which is last. Of a file it takes one chunk.
func (q *queue) next() (p piece, last, ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.pieces) == 0 && !q.closed && !q.over {
		q.changed.Wait()
	}
	if q.over || len(q.pieces) == 0 {
		return piece{}, true, !q.over
	}
	p = q.pieces[0]
	if p.file != nil && p.at+chunkSize < p.file.Size() {
		q.pieces[0].at += chunkSize
	} else {
		q.pieces[0], q.pieces = piece{}, q.pieces[1:]
	}
	return p, false, true
}

// read returns the chunk of a file that next has taken.
func (q *queue) read(p piece) ([]byte, error) {
	left := p.file.Size() - p.at
	chunk := q.spareChunk()[:min(left, chunkSize)]
	_, err := p.file.ReadAt(chunk, p.at)
	if left <= chunkSize {
		p.file.Close()
	}
	return chunk, err
}

func (q *queue) written(chunk []byte, last bool, err error) (wake bool) {
	q.locked(func() {
		q.waiting -= int64(len(chunk))
		q.err = err
		if last || err != nil {
			q.over = true
			q.dropPieces()
		}
		q.keep(chunk)
		wake = q.paused && (q.over || !q.closed && q.waiting <= highWater/2)
		if wake {
			q.paused = false
		}
	})
	return wake
}
