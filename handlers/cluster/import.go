package cluster

// This file takes in the keys of a move. They are stored, logged and replicated as any others, but
// no client sees them until the layout says that they are this shard's.

import (
	"bufio"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/handlers/internal/rdb"
	"github.com/respmux/respmux/handlers/internal/spool"
	"github.com/respmux/respmux/router"
)

// importing is one attempt at a move, on the connection that it comes by.
type importing struct {
	attempt, epoch int64 // the latter is this shard's
	slots          slotSet
	batch          *spool.Spool // nil until a part of it has come
	spoiled        bool         // a group has been flushed or dropped
	finished       bool         // the layout may change at any moment
	stopObserving  func()
}

var errNoImport = errors.New("this attempt at a move is over")

func (p *plugin) moveHere(attempt int64) *move {
	if i := slices.IndexFunc(p.view.Moves, func(m *move) bool { return p.leading && m.To == p.shard.ID && m.Attempt == attempt }); i >= 0 {
		return p.view.Moves[i]
	}
	return nil
}

func (p *plugin) importOf(c *router.Context) (*importing, error) {
	in := p.imports[c.Conn()]
	if in == nil || in.spoiled || in.finished || p.moveHere(in.attempt) == nil || p.shard.Epoch != in.epoch {
		return nil, errNoImport
	}
	return in, nil
}

func (p *plugin) beginImport(c *router.Context) error {
	m := p.moveHere(c.Int("attempt"))
	if m == nil || p.imports[c.Conn()] != nil {
		return errNoImport
	}
	in := &importing{attempt: m.Attempt, epoch: p.shard.Epoch, slots: m.Slots}
	in.stopObserving = p.host.Groups().Pool().ObserveInterleaved(func(change *cache.Change) { in.spoiled = in.spoiled || change.All })
	p.imports[c.Conn()] = in
	p.needSweep()
	// What an earlier attempt has left, or an earlier owner, may since have been deleted at the source.
	return c.Defer(func(ctx context.Context) router.Handler {
		_, err := p.removeStrays(ctx, func(key []byte) bool { return in.slots.hasKey(key) && p.moveHere(in.attempt) != nil })
		return func(c *router.Context) error { return cmp.Or(err, c.ReplyOK()) }
	})
}

func (p *plugin) addPart(c *router.Context) error {
	in, err := p.importOf(c)
	if err != nil {
		return err
	}
	if in.batch == nil {
		in.batch = spool.New(p.options.Dir)
	}
	batch, part := in.batch, c.Bytes("bytes")
	c.Await(func() { _, err = batch.Write(part) })
	if err != nil {
		return err
	}
	return c.ReplyOK()
}

func (p *plugin) storeBatch(c *router.Context) error {
	in, err := p.importOf(c)
	if err != nil {
		return err
	}
	batch := in.batch
	if batch == nil {
		return c.ReplyOK()
	}
	in.batch = nil
	defer func() { go batch.Close() }() // which takes a while if its file is large
	if err := batch.Err(); err != nil {
		return err
	}
	g, err := c.FindGroup(c.String("name"))
	if err != nil {
		g, err = c.FindGroup(strings.TrimPrefix(c.String("name"), "db")) // one of those that appear on first use
	}
	if err != nil || g.Name() != c.String("name") {
		return fmt.Errorf("the group %.128q has yet to reach this node", c.Bytes("name"))
	}
	for r := newBatchReader(batch); r.left > 0; p.host.Groups().Pool().Recycle() {
		key := r.bytes(nil, r.length())
		expiry, size := r.number(), r.length()
		if r.damaged || !in.slots.hasKey(key) {
			return errMalformedBatch
		}
		to := rdb.Restoration{Host: p.host, Cache: g.Cache(), Key: key, Attributes: cache.Value{ExpiresAt: int64(expiry)}}
		if err := r.store(to, size); err != nil {
			return err
		}
	}
	return c.ReplyOK()
}

var errMalformedBatch = errors.New("the batch is malformed")

// A batchReader reads what a [batch] has.
type batchReader struct {
	batch   *spool.Spool
	source  *bufio.Reader
	left    int64
	payload []byte
	damaged bool
}

func newBatchReader(batch *spool.Spool) *batchReader {
	return &batchReader{batch: batch, source: batch.Reader(), left: batch.Size()}
}

// ReadByte implements [io.ByteReader].
func (r *batchReader) ReadByte() (byte, error) {
	r.left--
	return r.source.ReadByte()
}

func (r *batchReader) number() uint64 {
	n, err := binary.ReadUvarint(r)
	r.damaged = r.damaged || err != nil
	return n
}

// length reads the number of some bytes that follow.
func (r *batchReader) length() int64 {
	n := r.number()
	if r.damaged || n > uint64(r.left) {
		r.damaged = true
		return 0
	}
	return int64(n)
}

// bytes reads n bytes into the memory of buffer, if that is enough.
func (r *batchReader) bytes(buffer []byte, n int64) []byte {
	buffer = slices.Grow(buffer[:0], int(n))[:n]
	_, err := io.ReadFull(r.source, buffer)
	r.left, r.damaged = r.left-n, r.damaged || err != nil
	return buffer
}

// mostGrowth bounds how many times larger than its payload a value can be, if nothing in the payload is
// compressed. No node compresses, so every key of a move is let in, and nothing that is made to explode.
const mostGrowth = 64

// store reads a payload of so many bytes, and restores it. An empty one deletes the key.
func (r *batchReader) store(to rdb.Restoration, size int64) error {
	to.Most = max(to.Cache.Room(to.Key), mostGrowth*size)
	// In this mode the keys keep their expiry, none is refused for lack of room, and no hook is told.
	pool := to.Cache.Pool()
	defer pool.SetMode(pool.Mode())
	pool.SetMode(cache.Replay)
	switch {
	case size == 0:
		return to.Cache.Store(to.Key, nothing(), "")
	case size <= batchBytes:
		r.payload = r.bytes(r.payload, size)
		if r.damaged {
			return errMalformedBatch
		}
		return to.From(r.payload)
	}
	at := r.batch.Size() - r.left
	r.left -= size
	r.source.Reset(io.NewSectionReader(r.batch, at+size, r.left))
	return to.FromFile(io.NewSectionReader(r.batch, at, size))
}

// nothing is a value whose storing deletes a key, and with no event tells no subscriber.
func nothing() cache.Value { return cache.Value{Type: cache.TypeSet} }

// finishImport replies once the keys are on the disk, if there is a log. The source will delete them.
func (p *plugin) finishImport(c *router.Context) error {
	in, err := p.importOf(c)
	if err != nil {
		return err
	}
	in.finished = true
	storage, ok := router.FindPlugin[router.Storage](p.host)
	if !ok {
		return c.ReplyOK()
	}
	s, err := c.Suspend(nil)
	if err == nil && !storage.AfterSync(true, func() { s.Resume((*router.Context).ReplyOK) }) {
		return c.ReplyOK()
	}
	return err
}

func (p *plugin) abandonImport(conn *router.Conn) {
	if in := p.imports[conn]; in != nil {
		delete(p.imports, conn)
		in.stopObserving()
		if in.batch != nil {
			go in.batch.Close()
		}
		if in.finished {
			p.finishedAttempts = append(p.finishedAttempts, in.attempt)
		}
		p.needSweep()
	}
}
