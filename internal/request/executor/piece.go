package executor

// This file holds long output in pieces, and holds equal pieces once.
//
//  1. A piece never changes. Each connection that has yet to send it has a chunk that refers to it.
//  2. One of those connections, the payer, is charged for the piece. When the payer has sent the
//     piece or has been cut, another holder pays, so the slowest readers pay in the end.
//  3. Pieces are shared only within one account, so that no tenant can tell what another has read.

import (
	"bytes"
	"hash/maphash"
	"sync"

	"github.com/respmux/respmux/internal/request/dispatch"
)

// A piece is bytes that any number of connections have to send.
type piece struct {
	key     pieceKey
	memory  *chunk
	holders map[*Conn]int // how many chunks of each refer to it
	payer   *Conn
}

type pieceKey struct {
	account *dispatch.Account
	length  int
	sample  uint64 // a hash of some of the bytes
}

// pieces is the pieces that have holders. Any goroutine may use it.
type pieces struct {
	mu     sync.Mutex
	seed   maphash.Seed
	latest map[pieceKey]*piece
	all    map[*piece]struct{}
}

func (t *pieces) keyOf(account *dispatch.Account, data []byte) pieceKey {
	const samples, sampleLength = 8, 64
	var hash maphash.Hash
	hash.SetSeed(t.seed)
	for i := range samples {
		at := max(len(data)-sampleLength, 0) * i / (samples - 1)
		_, _ = hash.Write(data[at:min(at+sampleLength, len(data))])
	}
	return pieceKey{account, len(data), hash.Sum64()}
}

// share returns a chunk of c's that has a copy of data, and reports whether the copy is new.
func (t *pieces) share(c *Conn, data []byte) (out *chunk, isNew bool) {
	key := t.keyOf(c.charge.account, data)
	t.mu.Lock()
	defer t.mu.Unlock()
	p := t.latest[key]
	isNew = p == nil || !bytes.Equal(p.memory.data, data)
	if isNew {
		p = &piece{key: key, memory: c.exec.newChunk(len(data)), holders: map[*Conn]int{}}
		p.memory.data = append(p.memory.data, data...)
		t.latest[key], t.all[p] = p, struct{}{}
	}
	p.holders[c]++
	if isNew || p.payer.WasCut() {
		p.setPayer(c)
	}
	return &chunk{data: p.memory.data[:len(data):len(data)], piece: p, holder: c}, isNew
}

// release gives up a chunk that share has returned.
func (t *pieces) release(out *chunk) {
	p, c := out.piece, out.holder
	t.mu.Lock()
	defer t.mu.Unlock()
	p.holders[c]--
	if p.holders[c] > 0 {
		return
	}
	delete(p.holders, c)
	if p.payer == c {
		p.setPayer(p.nextPayer())
	}
	if len(p.holders) > 0 {
		return
	}
	if t.latest[p.key] == p {
		delete(t.latest, p.key)
	}
	delete(t.all, p)
	c.exec.freeChunk(p.memory)
}

// passOn has others pay for the pieces that they share with a connection that has been cut.
func (t *pieces) passOn(cut *Conn) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for p := range t.all {
		if p.payer == cut {
			p.setPayer(p.nextPayer())
		}
	}
}

// nextPayer returns a holder, if it can one that has not been cut, or nil if there is none.
func (p *piece) nextPayer() (payer *Conn) {
	for payer = range p.holders {
		if !payer.WasCut() {
			break
		}
	}
	return payer
}

func (p *piece) setPayer(c *Conn) {
	size := int64(cap(p.memory.data))
	if p.payer != nil {
		p.payer.addHeld(-size)
	}
	p.payer = c
	if c != nil {
		c.addHeld(size)
	}
}

// A splice is a piece, and its place in a link's output.
type splice struct {
	at    int
	chunk *chunk
}

// splices is the pieces of the output that the consumer has yet to collect from a link.
type splices struct {
	list   []splice
	length int // of them all
	fresh  int // bytes of new pieces among them
}

var _ dispatch.Splicer = (*link)(nil)

// Splice implements [dispatch.Splicer].
func (l *link) Splice(at int, data []byte) (isNew bool) {
	out, isNew := l.conn.exec.pieces.share(l.conn, data)
	s := &l.splices
	s.list, s.length = append(s.list, splice{at, out}), s.length+len(data)
	if isNew {
		s.fresh += len(data)
	}
	return isNew
}

// Spliced implements [dispatch.Splicer].
func (l *link) Spliced() (length, last int) {
	if s := &l.splices; len(s.list) > 0 {
		return s.length, s.list[len(s.list)-1].at
	}
	return 0, 0
}

// Unsplice implements [dispatch.Splicer].
func (l *link) Unsplice(after int) {
	s := &l.splices
	for last := len(s.list) - 1; last >= 0 && s.list[last].at > after; last-- {
		s.length -= len(s.list[last].chunk.data)
		l.conn.exec.freeChunk(s.list[last].chunk)
		s.list[last], s.list = splice{}, s.list[:last]
	}
	s.fresh = min(s.fresh, s.length)
}

// ShiftSplices implements [dispatch.Splicer].
func (l *link) ShiftSplices(after, by int) {
	for i := len(l.splices.list) - 1; i >= 0 && l.splices.list[i].at > after; i-- {
		l.splices.list[i].at += by
	}
}

// collectSpliced passes on a link's pieces, and its output up to the last of them.
func (k *consumer) collectSpliced(c *Conn) {
	l, from := &c.link, 0
	for _, s := range l.splices.list {
		if s.at > from {
			out := k.exec.newChunk(s.at - from)
			out.data = append(out.data, l.out[from:s.at]...)
			k.emit(c, out)
		}
		from = s.at
		k.emit(c, s.chunk)
	}
	if l.borrowed != nil {
		l.out = l.out[:copy(l.out, l.out[from:])]
	} else {
		l.out = bytes.Clone(l.out[from:]) // the buffer may be far longer than what is left
	}
	l.splices = splices{}
}
