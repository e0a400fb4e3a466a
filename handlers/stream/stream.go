// Package stream serves the commands on streams and their consumer groups.
package stream

import (
	"bytes"
	"errors"
	"iter"
	"math"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

// Plugin returns the stream commands.
func Plugin() router.Plugin { return router.PluginFunc(install) }

func install(r *router.Router) {
	r = r.Sub("", router.Categories("stream"), router.Yields(), router.Fallback())
	fast := router.Flags(router.Fast)
	r.Handle("xadd :group :key<key> :option-or-id :word *words", xadd, router.Writes(), fast,
		router.Summary("Add an entry: [NOMKSTREAM] [MAXLEN|MINID [=|~] threshold [LIMIT count]] *|id field value..."))
	r.Handle("xtrim :group :key<key> :strategy *words", xtrim, router.Frees(),
		router.Summary("Remove the oldest entries: MAXLEN|MINID [=|~] threshold [LIMIT count]."))
	r.Handle("xdel :group :key<key> *ids", onKey(xdel), router.Frees(), fast, router.Summary("Delete entries, and count them."))
	r.Handle("xsetid :group :key<key> :id [entriesadded :added<int>] [maxdeletedid :deleted]", xsetid, router.Writes(), fast,
		router.Summary("Set a stream's last ID, and its counts of past entries."))
	r.Handle("xlen :group :key<key>", onKey(xlen), fast, router.Summary("Count a stream's entries."))
	r.Handle("xrange :group :key<key> :start :end [count :count<int>]", xrange((*cache.Stream).Range),
		router.Summary("Return the entries between two IDs."))
	r.Handle("xrevrange :group :key<key> :end :start [count :count<int>]", xrange((*cache.Stream).Backward),
		router.Summary("Return the entries between two IDs, newest first."))
	installRead(r)
	installGroups(r)
	installPending(r)
	installInfo(r)
}

// onKey makes a handler of a function that gets the stream at :key.
func onKey(handle func(*router.Context, *cache.Stream) error) router.Handler {
	return func(c *router.Context) error {
		s, err := c.Cache().Stream(c.Bytes("key"))
		if err != nil {
			return err
		}
		return handle(c, &s)
	}
}

func xlen(c *router.Context, s *cache.Stream) error { return c.ReplyInt(int64(s.Info().Len)) }

func xdel(c *router.Context, s *cache.Stream) error {
	if !s.Exists() {
		return c.ReplyInt(0)
	}
	ids, err := parseIDs(c, c.List("ids"))
	if err != nil {
		return err
	}
	return c.ReplyInt(int64(s.Remove(ids...)))
}

func xsetid(c *router.Context) error {
	last, err := cache.ParseStreamID(c.Bytes("id"), 0)
	if err != nil {
		return err
	}
	if c.Int("added") < 0 {
		return errors.New("entries_added must be positive")
	}
	var deleted cache.StreamID
	if c.Has("deleted") {
		if deleted, err = cache.ParseStreamID(c.Bytes("deleted"), 0); err != nil {
			return err
		}
	}
	if last.Compare(deleted) < 0 {
		return errors.New("The ID specified in XSETID is smaller than the provided max_deleted_entry_id")
	}
	s, err := c.Cache().Stream(c.Bytes("key"))
	if err != nil {
		return err
	}
	if err := s.SetHistory(last, c.IntOr("added", -1), deleted); err != nil {
		return err
	}
	return c.ReplyOK()
}

type entries = iter.Seq2[cache.StreamID, [][]byte]

func xrange(walk func(s *cache.Stream, from, to cache.StreamID) entries) router.Handler {
	return func(c *router.Context) error {
		from, to, err := parseInterval(c.Bytes("start"), c.Bytes("end"))
		if err != nil {
			return err
		}
		s, err := c.Cache().Stream(c.Bytes("key"))
		if err != nil {
			return err
		}
		if count := c.IntOr("count", math.MaxInt); count <= 0 && s.Exists() {
			c.Reply().NullArray()
		} else {
			writeEntries(c.Reply(), walk(&s, from, to), int(count))
		}
		return nil
	}
}

// writeEntries writes an array of up to count entries, which must be above zero if there are any.
func writeEntries(w *router.Writer, all entries, count int) {
	w.ArrayFunc(func() (n int) {
		for id, pairs := range all {
			writeEntry(w, id, pairs)
			n++
			if n == count || w.Full() {
				break
			}
		}
		return n
	})
}

func writeEntry(w *router.Writer, id cache.StreamID, pairs [][]byte) {
	w.Array(2)
	writeID(w, id)
	w.Bulks(pairs...)
}

// writeEntryAt writes one entry, with a null for its pairs if it has been deleted.
func writeEntryAt(w *router.Writer, s *cache.Stream, id cache.StreamID) {
	for _, pairs := range s.Range(id, id) {
		writeEntry(w, id, pairs)
		return
	}
	w.Array(2)
	writeID(w, id)
	w.NullArray()
}

func writeID(w *router.Writer, id cache.StreamID) {
	var text [41]byte
	w.Bulk(id.Append(text[:0]))
}

func firstID(all entries) (id cache.StreamID, ok bool) {
	for id := range all {
		return id, true
	}
	return id, false
}

func is(word []byte, keyword string) bool {
	return len(word) == len(keyword) && bytes.EqualFold(word, []byte(keyword))
}
