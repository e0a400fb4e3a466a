package rdb

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/router"
)

// Load reads one snapshot into the server's groups, and leaves source at the byte
// after it. Give source a buffer of 64 KiB or more.
//
// Call it off the consumer, with a context that ends when the server stops, such as
// that of [router.Host.Go]; to interrupt a read, close what source reads. Keys are
// stored on the consumer, in short slices and in [cache.Replay] mode, and observers
// see them. Clients run between the slices, and should be kept from the data.
//
// Once Load has returned, nothing more is stored. After an error, which is an
// [*Error] unless it is the context's, the groups hold part of the snapshot, and
// the checksum has not vouched for it. To keep them as they are, [Check] it first.
func Load(ctx context.Context, h *router.Host, source *bufio.Reader, options Options) (Summary, error) {
	p := &pipeline{
		host: h, applier: applier{registry: h.Groups(), options: options},
		tasks: make(chan task, batchesInFlight+1), free: make(chan *batch, batchesInFlight+1),
	}
	p.ctx, p.fail = context.WithCancelCause(ctx)
	for range batchesInFlight {
		p.free <- new(batch)
	}
	summary, err := read(ctx, source, options, p)
	for n := 0; n < batchesInFlight && err == nil; n++ {
		_, err = p.take()
	}
	p.applying.Lock()
	defer p.applying.Unlock()
	err = cmp.Or(err, context.Cause(p.ctx))
	p.fail(nil)
	if p.draft != nil {
		h.Post(p.abandon)
	}
	summary.Expired = p.expired
	return summary, err
}

// LoadNow is [Load] for the consumer itself: every client waits until it returns.
// Slices that caches have returned are then no longer valid.
func LoadNow(h *router.Host, source *bufio.Reader, options Options) (Summary, error) {
	a := &applier{registry: h.Groups(), options: options}
	summary, err := read(context.Background(), source, options, a)
	a.abandon()
	summary.Expired = a.expired
	return summary, err
}

// CheckTypes returns an error that names a custom type of the snapshot which the
// server lacks, if there is one. Call it on the consumer.
func (s Summary) CheckTypes(h *router.Host) error {
	for _, name := range slices.Sorted(maps.Keys(s.Custom)) {
		if !h.Groups().Pool().HasType(name) {
			return fmt.Errorf("%w: %.64q", cache.ErrUnknownType, name)
		}
	}
	return nil
}

const batchesInFlight = 16

// A pipeline is the sink that has an applier work on the consumer.
type pipeline struct {
	applier
	host     *router.Host
	ctx      context.Context
	fail     context.CancelCauseFunc
	tasks    chan task
	free     chan *batch
	applying sync.Mutex
	running  bool // a step is scheduled; this is the consumer's
}

// A task has a batch, or else the head.
type task struct {
	head  head
	batch *batch
}

func (p *pipeline) begin(h head) error {
	p.tasks <- task{head: h}
	return nil
}

func (p *pipeline) exchange(full *batch) (*batch, error) {
	large := full.extent().bytes > largeBatch
	free, err := p.take()
	if err != nil {
		return full, err
	}
	p.tasks <- task{batch: full}
	p.host.Post(p.schedule)
	// Large elements take turns in one batch, so that they do not pile up.
	var others []*batch
	for large && free != full {
		others = append(others, free)
		if free, err = p.take(); err != nil {
			return others[0], err
		}
	}
	for _, b := range others {
		p.free <- b
	}
	return free, nil
}

func (p *pipeline) take() (*batch, error) {
	select {
	case b := <-p.free:
		return b, nil
	case <-p.ctx.Done():
		return nil, context.Cause(p.ctx)
	}
}

// schedule uses a timer, because timers take turns with clients.
func (p *pipeline) schedule() {
	if !p.running && len(p.tasks) > 0 {
		p.running = true
		p.host.After(0, p.step)
	}
}

func (p *pipeline) step() {
	p.applying.Lock()
	defer p.applying.Unlock()
	if p.ctx.Err() != nil {
		return
	}
	defer func() {
		if v := recover(); v != nil { // in a plugin's policy, type or observer
			p.fail(fmt.Errorf("loading panicked: %v", v))
		}
	}()
	var err error
	if t := <-p.tasks; t.batch == nil {
		err = p.applier.begin(t.head)
	} else if _, err = p.applier.exchange(t.batch); err == nil {
		p.free <- t.batch
	}
	if err != nil {
		p.fail(err)
	}
	p.running = false
	p.schedule()
}

// An applier is the sink that stores keys. It belongs to the consumer.
type applier struct {
	registry *groups.Registry
	options  Options
	group    *groups.Group
	expired  int64
	dropping bool // the rest of the latest key
	assembly
	ahead [32][]byte
}

func (a *applier) begin(h head) error {
	pool := a.registry.Pool()
	defer pool.SetMode(pool.Mode())
	pool.SetMode(cache.Replay)
	if err := restoreGroups(a.registry, h.groups, a.options); err != nil {
		return &Error{0, err}
	}
	for name := range h.libraries {
		if _, err := a.registry.Find(name); err != nil {
			return &Error{0, fmt.Errorf("a function library: %w", err)}
		}
	}
	for _, g := range a.registry.All() {
		if err := RestoreLibraries(g, h.libraries[g.Name()], a.options.Replace); err != nil {
			return &Error{0, err}
		}
	}
	return nil
}

func (a *applier) exchange(b *batch) (*batch, error) {
	pool := a.registry.Pool()
	defer pool.SetMode(pool.Mode())
	pool.SetMode(cache.Replay)
	for i := range b.records {
		if i%len(a.ahead) == 0 && a.group != nil {
			a.prefetch(b.records[i:])
		}
		r := &b.records[i]
		if err := a.apply(r, pool.Now()); err != nil {
			return b, &Error{r.offset, fmt.Errorf("the key %.128q in database %d: %w", r.key, r.database, err)}
		}
	}
	pool.Recycle()
	return b, nil
}

// prefetch guesses that the next records are for the same group as the last.
func (a *applier) prefetch(next []record) {
	keys := a.ahead[:min(len(next), len(a.ahead))]
	for i := range keys {
		keys[i] = next[i].key
	}
	a.group.Cache().Prefetch(keys)
}

func (a *applier) apply(r *record, now int64) (err error) {
	if a.group == nil || a.group.Index() != r.database || a.group.Dropped() {
		if a.group, err = GroupAt(a.registry, r.database); err != nil {
			return err
		}
	}
	c := a.group.Cache()
	if !r.continues {
		a.dropping = a.options.DropExpired && r.ExpiresAt != 0 && r.ExpiresAt < now
		if a.dropping {
			a.expired++
		}
	}
	switch {
	case a.dropping:
		return nil
	case r.stringLen > 0:
		return a.addToString(c, r)
	case r.Type == cache.TypeString && r.Idle == 0 && !r.HasFrequency:
		return c.SetUntil(r.key, r.Words[0], r.ExpiresAt) // the same as Store, but faster
	}
	return a.store(c, r, "")
}

// addToString stores a part of a large string. The first part makes the whole, of zeros, since a
// string that grew would be copied.
func (a *applier) addToString(c *cache.Cache, r *record) (err error) {
	if !r.continues {
		err = c.StoreString(r.key, r.stringLen, func(dst []byte) error { clear(dst); return nil }, r.Value, "set")
	} else if !c.Exists(r.key) {
		a.dropping = true // a key that has gone must not come back in part
		return nil
	}
	for i, at := 0, r.stringAt; i < len(r.Words) && err == nil; i, at = i+1, at+len(r.Words[i]) {
		_, err = c.SetRange(r.key, at, r.Words[i])
	}
	return err
}
