package cluster

// This file gives slots to another shard.
//
// Their keys are sent whole, while clients go on using them here. Those that change meanwhile are sent
// again, in rounds, and the last round is made while writes are held. So what the other node has
// never depends on what it had before, which it may have let expire or have evicted.

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers/internal/journal"
	"github.com/respmux/respmux/handlers/internal/rdb"
	"github.com/respmux/respmux/router"
)

const (
	batchBytes   = 512 << 10 // and the size of a part
	batchTimeout = time.Minute
	// partsInFlight keeps the parts of a large key from piling up in the other node's input.
	partsInFlight = 8
	// Writes are held once no more than this many keys have changed, or after this many rounds.
	fewChanges = 256
	maxRounds  = 8
	// Past this many bytes of changed keys' names, the move begins again.
	maxChangedBytes = 256 << 20
)

// exporting is the consumer's side of a move that is under way.
type exporting struct {
	slots        slotSet
	changed      map[*groups.Group]map[string]struct{}
	changedBytes int
	spoiled      error // why it must begin again
	sent         int64
	stop         func()
}

func (p *plugin) beginExport(slots *slotSet) *exporting {
	e := &exporting{slots: *slots, changed: map[*groups.Group]map[string]struct{}{}}
	e.stop = p.host.Groups().Pool().ObserveInterleaved(func(change *cache.Change) {
		g := p.host.Groups().Owner(change.Cache)
		switch _, known := e.changed[g][string(change.Key)]; {
		case change.All:
			e.spoiled = errors.New("a group was flushed or dropped")
		case known || g == nil || !e.slots.hasKey(change.Key):
		case e.changedBytes > maxChangedBytes:
			e.spoiled = errors.New("keys change faster than they can be sent")
		default:
			if e.changed[g] == nil {
				e.changed[g] = map[string]struct{}{}
			}
			e.changed[g][string(change.Key)], e.changedBytes = struct{}{}, e.changedBytes+len(change.Key)+48
		}
	})
	p.exporting = e
	return e
}

func (p *plugin) endExport() {
	if p.exporting != nil {
		p.exporting.stop()
		p.exporting = nil
	}
	p.release()
}

// An export is one attempt at a move.
type export struct {
	*agent
	state *exporting // the consumer's
	to    *peer
}

func (a *agent) export(ctx context.Context, from *shardLayout, toShard string) (err error) {
	var m *move
	v, err := a.updateLed(ctx, from.Epoch, func(v *view, _ *shardLayout) error {
		m = v.moveFrom(from.ID)
		if m == nil || m.To != toShard || !v.isUp(v.shard(m.To)) {
			m = nil
			return errUnchanged
		}
		if lacked := v.members[v.shard(m.To).Primary].lacks(v.members[a.id]); len(lacked) > 0 {
			return fmt.Errorf("the new owner lacks %s", strings.Join(lacked, ", "))
		}
		m.Attempt = v.Epoch
		return nil
	})
	if err == nil && m != nil {
		err = a.attempt(ctx, v, from, m)
	}
	if err != nil {
		return fmt.Errorf("cannot move slots yet: %w", err)
	}
	return nil
}

func (a *agent) attempt(ctx context.Context, v *view, from *shardLayout, m *move) (err error) {
	target := v.shard(m.To)
	addr, e := v.addressesOf(target.Primary).Redis, &export{agent: a}
	defer a.host.Post(a.endExport)
	if e.to, err = a.dial(ctx, addr); err != nil {
		return err
	}
	defer e.to.close()
	if err := e.to.await(func(state peerState) bool { return state.epoch >= m.Attempt }); err != nil {
		return err
	}
	if _, err := e.to.do(10*batchTimeout, peerCommand, "begin", strconv.FormatInt(m.Attempt, 10)); err != nil {
		return err
	}
	if err := e.sendAll(ctx, &m.Slots); err != nil {
		return err
	}
	// The replicas catch up before the hold, so that it has little to wait for.
	if err := e.secure(target.ID, 5*time.Second); err != nil {
		return err
	}
	for round, changed := 0, fewChanges+1; changed > fewChanges && round < maxRounds; round++ {
		if changed, err = e.sendChanged(ctx); err != nil {
			return err
		}
	}
	if _, err := a.store.load(ctx); err != nil { // while etcd is away, a hold would be in vain
		return err
	}
	floor, err := e.sendLast(ctx, target.ID)
	if err != nil {
		return err
	}
	return a.changeHands(ctx, from.Epoch, addr, func(v *view, s *shardLayout) error {
		now, to := v.moveFrom(s.ID), v.shard(m.To)
		if now == nil || now.Attempt != m.Attempt || to.Epoch != floor.Epoch || !v.isUp(to) {
			return errors.New("the move, or its new owner, has changed meanwhile")
		}
		v.finish(now, floor)
		return nil
	})
}

// finish gives a move's slots to their new shard.
func (l *layout) finish(m *move, floor position) {
	from, to := l.shard(m.From), l.shard(m.To)
	from.Slots.removeAll(&m.Slots)
	to.Slots.addAll(&m.Slots)
	if floor.compare(to.Floor) > 0 {
		to.Floor = floor
	}
	l.Moves = slices.DeleteFunc(l.Moves, func(other *move) bool { return other == m })
	if from.Leaving && from.Slots.count() == 0 {
		l.dissolve(from)
	}
}

// sendLast holds writes, and returns once the other shard has all the keys for good.
func (e *export) sendLast(ctx context.Context, target string) (floor position, err error) {
	if err := e.callYielding(ctx, 0, func() { e.holdWrites(&e.state.slots) }); err != nil {
		return floor, err
	}
	if _, err := e.sendChanged(ctx); err != nil {
		return floor, err
	}
	if _, err := e.to.do(batchTimeout, peerCommand, "finish"); err != nil {
		return floor, err
	}
	state, err := e.to.state()
	if err != nil {
		return floor, err
	}
	if err := e.secure(target, 2*time.Second); err != nil {
		return floor, err
	}
	spoiled, err := ask(ctx, e.plugin, func() error { return e.state.spoiled })
	return state.has, cmp.Or(err, spoiled)
}

// secure waits until the other shard's live replicas have what has been sent.
func (e *export) secure(target string, patience time.Duration) error {
	v := e.latest.Load()
	s := v.shard(target)
	if s == nil {
		return errors.New("the new owner has gone")
	}
	wanted := len(v.liveReplicas(s))
	reply, err := e.to.do(patience+peerTimeout, "WAIT", strconv.Itoa(wanted), strconv.FormatInt(patience.Milliseconds(), 10))
	if err == nil && reply.Int < int64(wanted) {
		return errors.New("the new owner's replicas are behind")
	}
	return err
}

func (e *export) sendAll(ctx context.Context, slots *slotSet) error {
	var all []*groups.Group
	if err := e.call(ctx, func() { e.state, all = e.beginExport(slots), e.host.Groups().All() }); err != nil {
		return err
	}
	for _, g := range all {
		for cursor, more := uint64(0), true; more; more = cursor != 0 {
			err := e.sendBatch(ctx, g, func(b *batch) {
				cursor = g.Cache().Scan(cursor, 1<<16, func(it cache.Item) bool {
					if slots.hasKey(it.Key) {
						b.add(it)
					}
					return !b.isFull()
				})
			})
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// sendChanged sends the keys that have changed since the last round, and counts them.
func (e *export) sendChanged(ctx context.Context) (n int, err error) {
	changed, err := ask(ctx, e.plugin, func() (changed map[*groups.Group]map[string]struct{}) {
		changed, e.state.changed, e.state.changedBytes = e.state.changed, map[*groups.Group]map[string]struct{}{}, 0
		return changed
	})
	for g, set := range changed {
		keys := slices.Collect(maps.Keys(set))
		n += len(keys)
		for len(keys) > 0 && err == nil {
			err = e.sendBatch(ctx, g, func(b *batch) {
				for ; len(keys) > 0 && !b.isFull(); keys = keys[1:] {
					it, _ := g.Cache().Peek([]byte(keys[0]))
					it.Key = []byte(keys[0])
					b.add(it)
				}
			})
		}
		if err != nil {
			break
		}
	}
	return n, err
}

// A batch is keys of one group: for each its name, its expiry and its payload of DUMP, which is
// empty if it has gone. The first and last begin with their lengths; all numbers are varints.
type batch struct {
	host *router.Host
	dir  string
	data []byte
	last *rdb.Payload // if it is set, follows data, and ends the batch
	keys int64
	err  error
}

func (b *batch) isFull() bool { return len(b.data) >= batchBytes || b.last != nil || b.err != nil }

func (b *batch) add(it cache.Item) {
	b.data = append(binary.AppendUvarint(b.data, uint64(len(it.Key))), it.Key...)
	b.data = binary.AppendUvarint(b.data, uint64(it.ExpiresAt))
	b.keys++
	if it.Cache == nil {
		b.data = append(b.data, 0)
		return
	}
	payload, err := rdb.Dump(b.host, it, b.dir, nil)
	if err != nil {
		b.err = fmt.Errorf("the key %.64q: %w", it.Key, err)
		return
	}
	b.data = binary.AppendUvarint(b.data, uint64(payload.Size()))
	if payload.Size() >= batchBytes {
		b.last = payload
		return
	}
	start := len(b.data)
	b.data = slices.Grow(b.data, int(payload.Size()))[:start+int(payload.Size())]
	_, b.err = io.ReadFull(payload.Reader(), b.data[start:])
	payload.Close()
}

// open returns all of the batch, which can be read until ctx ends.
func (b *batch) open(ctx context.Context) (source io.Reader, size int64) {
	source, size = bytes.NewReader(b.data), int64(len(b.data))
	if b.last != nil {
		source, size = io.MultiReader(source, b.last.Reader()), size+b.last.Size()
		context.AfterFunc(ctx, b.last.Close)
	}
	return source, size
}

// sendBatch has fill make a batch on the consumer, and sends that.
func (e *export) sendBatch(ctx context.Context, g *groups.Group, fill func(*batch)) error {
	b, spoiled := &batch{host: e.host, dir: e.options.Dir}, errDeposed
	ctx, sent := context.WithCancel(ctx)
	defer sent()
	var source io.Reader
	var size int64
	err := e.callYielding(ctx, 0, func() {
		if e.leading {
			spoiled = e.state.spoiled
		}
		if spoiled == nil {
			fill(b)
			source, size = b.open(ctx)
			e.state.sent += b.keys
		}
	})
	if err != nil {
		return err
	}
	if err := cmp.Or(spoiled, b.err); err != nil || b.keys == 0 {
		return err
	}
	var command []byte
	part, unanswered := make([]byte, min(size, batchBytes)), 0
	for ; size > 0; size -= batchBytes {
		part = part[:min(size, batchBytes)]
		if _, err := io.ReadFull(source, part); err != nil {
			return fmt.Errorf("reading a temporary file: %w", err)
		}
		command = journal.AppendCommand(command[:0], []byte(peerCommand), []byte("part"), part)
		replies := max(unanswered+1-partsInFlight, 0)
		if _, err := e.to.send(batchTimeout, command, replies); err != nil {
			return err
		}
		unanswered += 1 - replies
	}
	_, err = e.to.send(batchTimeout, appendCommand(nil, peerCommand, "store", g.Name()), unanswered+1)
	return err
}
