package cluster

// This file takes in the keys of a move. They are stored, logged and replicated as any others, but
// no client sees them until the layout says that they are this shard's.

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/handlers/internal/rdb"
	"github.com/respmux/respmux/router"
)

// importing is one attempt at a move, on the connection that it comes by.
type importing struct {
	attempt, epoch int64 // the latter is this shard's
	slots          slotSet
	batch          []byte
	spoiled        bool // a group has been flushed or dropped
	finished       bool // the layout may change at any moment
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
	in.batch = router.AppendBytes(p.host, in.batch, c.Bytes("bytes"))
	return c.ReplyOK()
}

func (p *plugin) storeBatch(c *router.Context) error {
	in, err := p.importOf(c)
	if err != nil {
		return err
	}
	data := in.batch
	in.batch = nil
	g, err := c.FindGroup(c.String("name"))
	if err != nil {
		g, err = c.FindGroup(strings.TrimPrefix(c.String("name"), "db")) // one of those that appear on first use
	}
	if err != nil || g.Name() != c.String("name") {
		return fmt.Errorf("the group %.128q has yet to reach this node", c.Bytes("name"))
	}
	// In this mode the keys keep their expiry, none is refused for lack of room, and no hook is told.
	pool := p.host.Groups().Pool()
	defer pool.SetMode(pool.Mode())
	pool.SetMode(cache.Replay)
	for r := (batchReader{data: data}); len(r.data) > 0; pool.Recycle() {
		key, expiry, payload := r.bytes(), r.number(), r.bytes()
		if r.damaged || !in.slots.hasKey(key) {
			return errors.New("the batch is malformed")
		}
		value := nothing()
		if len(payload) > 0 {
			if value, err = rdb.Parse(p.host, payload); err != nil {
				return err
			}
			value.ExpiresAt = int64(expiry)
		}
		if err := g.Cache().Store(key, value, ""); err != nil {
			return err
		}
	}
	return c.ReplyOK()
}

// nothing is a value whose storing deletes a key, and with no event tells no subscriber.
func nothing() cache.Value { return cache.Value{Type: cache.TypeSet} }

type batchReader struct {
	data    []byte
	damaged bool
}

func (r *batchReader) number() uint64 {
	n, size := binary.Uvarint(r.data)
	r.data, r.damaged = r.data[max(size, 0):], r.damaged || size <= 0
	return n
}

func (r *batchReader) bytes() (b []byte) {
	n := r.number()
	if n > uint64(len(r.data)) {
		r.damaged = true
		return nil
	}
	b, r.data = r.data[:n], r.data[n:]
	return b
}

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
		if in.finished {
			p.finishedAttempts = append(p.finishedAttempts, in.attempt)
		}
		p.needSweep()
	}
}
