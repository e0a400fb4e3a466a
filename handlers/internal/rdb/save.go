package rdb

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers/redisver"
	"github.com/respmux/respmux/router"
)

var (
	// ErrBusy reports that the server is taking a snapshot already. Nothing has
	// been written.
	ErrBusy = errors.New("a snapshot is already in progress")
	// ErrCanceled is the outcome of [Saving.Cancel].
	ErrCanceled = errors.New("the snapshot was canceled")
	// ErrBacklog is wrapped by the error for passing [SaveOptions].MaxBacklog.
	ErrBacklog = errors.New("keys are changing faster than the snapshot can be written")
)

// SaveOptions adjust a snapshot. The zero value works.
type SaveOptions struct {
	// Aux has further aux fields, such as "repl-id".
	Aux map[string]string
	// MaxBacklog caps the bytes that wait for the writer, not counting the largest
	// value. Only keys that change before their turn can pile up like that. The
	// default is a quarter of the data, and at least 64 MiB.
	MaxBacklog int64
	// Wait has the command that passes MaxBacklog wait for the writer, where the
	// snapshot would otherwise fail. The writer must not need the consumer.
	Wait bool
	// Dir is where a large key waits for the writer, in a file. The default is the temporary directory.
	Dir string
}

// A Saving is a snapshot that is being written. Its methods are for the consumer.
type Saving struct {
	host     *router.Host
	snapshot *cache.Snapshot
	out      *queue
	done     func(error)
	encoder

	databases map[*cache.Cache]*database // as they were at the start
	current   *cache.Cache
	keys      int64
	spilled   int64 // bytes given to out
	largest   int64 // bytes of one key
	limit     int64
	waits     bool // see SaveOptions.Wait
	dir       string

	early map[*cache.Cache]int64 // bytes that writes have added to the present backlog

	advancing bool // a step is under way, and may be parked
	stepping  bool // visits come from a step, not from a write
	stopHook  func()
	ended     bool
	err       error
}

type database struct {
	index, keys, expiring uint64
	begun                 bool
}

// Start begins to write the groups and their keys, as they are at this call, to w.
// Call it on the consumer. Commands go on meanwhile, and w is written on another
// goroutine, in pieces of about 64 KiB.
//
// Unless Start fails, it calls done once, later, on the consumer. With a nil error
// all has been written. With any other, one Write may still be under way, so that
// a stuck writer cannot hide the failure; no other will follow it.
//
// A plugin that stops must first call Cancel or Finish.
func Start(h *router.Host, w io.Writer, options SaveOptions, done func(error)) (*Saving, error) {
	s, err := begin(h, w, options, done)
	if err == nil {
		h.After(0, s.step)
	}
	return s, err
}

func begin(h *router.Host, w io.Writer, options SaveOptions, done func(error)) (_ *Saving, err error) {
	pool := h.Groups().Pool()
	s := &Saving{host: h, done: done, waits: options.Wait, dir: options.Dir, databases: map[*cache.Cache]*database{}, early: map[*cache.Cache]int64{}}
	if s.snapshot, err = pool.Snapshot(s.visit); err != nil {
		return nil, ErrBusy
	}
	s.snapshot.Interleave()
	s.stopHook = h.OnPark(func() func() {
		stepping := s.stepping
		s.stepping = false
		return func() { s.stepping = stepping }
	})
	s.limit = cmp.Or(options.MaxBacklog, max(64<<20, pool.Bytes()/4))
	s.out = newQueue(w, func() { h.Post(s.step) })
	s.buf, s.spill = newChunk(), func(full []byte) []byte {
		s.spilled += int64(len(full))
		return s.out.exchange(full)
	}
	s.header(options.Aux)
	return s, nil
}

func (s *Saving) header(extra map[string]string) {
	registry := s.host.Groups()
	aux := map[string]string{
		"redis-ver":  redisver.Version(),
		"redis-bits": "64",
		"ctime":      strconv.FormatInt(s.host.Now().Unix(), 10),
		"used-mem":   strconv.FormatInt(registry.Pool().Bytes(), 10),
		"aof-base":   "0",
	}
	maps.Copy(aux, extra)
	delete(aux, auxFormat)
	delete(aux, auxGroup)
	delete(aux, auxLibrary)

	version := writtenVersion
	if slices.ContainsFunc(registry.All(), func(g *groups.Group) bool { return g.Cache().Stats().ExpiringHashes > 0 }) {
		version = newestVersion
	}
	s.buf = fmt.Appendf(s.buf, "%s%04d", magic, version)
	s.aux(auxFormat, formatFor(registry))
	for _, name := range slices.Sorted(maps.Keys(aux)) {
		s.aux(name, aux[name])
	}
	for _, g := range registry.All() {
		s.aux(auxGroup, Group{g.Name(), g.OwnSettings()}.encode())
		stats := g.Cache().Stats()
		s.databases[g.Cache()] = &database{index: uint64(g.Index()), keys: uint64(stats.Keys), expiring: uint64(stats.Expiring)}
	}
	for _, g := range registry.All() {
		s.libraries(g)
	}
}

// Progress returns the keys and the bytes that have been encoded so far.
func (s *Saving) Progress() (keys, bytes int64) { return s.keys, s.size() }

func (s *Saving) size() int64 { return s.spilled + int64(len(s.buf)) }

// Cancel abandons the snapshot and calls done with [ErrCanceled], unless it has
// been called. Another snapshot can start at once.
func (s *Saving) Cancel() { s.end(ErrCanceled) }

// Finish writes the rest while every client waits, and calls done, unless it has
// been called. It returns the error that done was given.
func (s *Saving) Finish() error {
	for !s.ended {
		if !s.advance() && !s.ended {
			s.out.wait()
		}
	}
	return s.err
}

// step is a timer, not a posted function, because timers take turns with clients.
func (s *Saving) step() {
	s.host.StartYielding(0, func() {
		if s.ended || s.advancing {
			return
		}
		s.advancing = true
		defer func() { s.advancing = false }()
		if s.advance() {
			s.host.After(0, s.step)
		}
	})
}

// advance does a slice of the work. If it returns false, the snapshot has ended, or
// the queue will say when there is more to do.
func (s *Saving) advance() (more bool) {
	ready, finished, err := s.out.poll()
	switch err = cmp.Or(s.err, err); {
	case finished || err != nil:
		s.end(err)
		return false
	case !ready:
		return false
	}
	clear(s.early)
	s.stepping = true
	walked := s.snapshot.Step()
	s.stepping = false
	if walked && s.err == nil && !s.ended {
		s.byte(opEnd)
		s.spill(s.buf)
		s.buf, s.spilled = nil, s.spilled+8 // the queue adds the checksum
		s.out.close()
	}
	return true
}

func (s *Saving) end(err error) {
	if s.ended {
		return
	}
	s.ended, s.err = true, err
	s.stopHook()
	s.snapshot.Close()
	s.out.abort()
	s.spilled, s.encoder, s.databases = s.size(), encoder{}, nil
	s.done(err)
}

func (s *Saving) visit(it cache.Item) {
	if s.err != nil || s.ended {
		return
	}
	// A custom type's Encode may panic, inside some unrelated client's write.
	defer func() {
		if v := recover(); v != nil {
			s.fail(fmt.Errorf("encoding the key %.64q, of type %s, panicked: %v", it.Key, it.Type, v))
		}
	}()
	if it.Size() > largeKey {
		s.visitLarge(&it)
	} else if s.selectDatabase(it.Cache) {
		before := s.size()
		s.item(&it)
		s.count(it.Cache, before)
	}
}

// count follows the encoding of a key, and bounds the backlog if a write has caused that.
func (s *Saving) count(c *cache.Cache, before int64) {
	s.keys++
	s.largest = max(s.largest, s.size()-before)
	if !s.stepping {
		s.early[c] += s.size() - before
	}
	switch {
	case s.stepping || s.spilled <= before || s.out.backlog()-s.largest <= s.limit:
	case s.waits:
		s.host.Await(func() { s.out.waitUntilWithin(s.limit) })
	default:
		s.fail(fmt.Errorf("%w: over %d bytes are waiting", ErrBacklog, s.limit))
	}
}

// fail ends the snapshot as soon as it may, which is not inside a visit.
func (s *Saving) fail(err error) {
	s.err = err
	s.host.After(0, s.step)
}

// selectDatabase returns false for a cache that belongs to no group.
func (s *Saving) selectDatabase(c *cache.Cache) bool {
	if c == s.current {
		return true
	}
	db := s.databases[c]
	if db == nil {
		return false
	}
	s.current = c
	s.byte(opSelect)
	s.length(db.index)
	if !db.begun {
		db.begun = true
		s.byte(opResize)
		s.length(db.keys)
		s.length(db.expiring)
	}
	return true
}
