package diagnostics

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/respmux/respmux/router"
)

type slowlog struct {
	micros, maxLen int64
	entries        []*slowEntry // oldest first
	nextID         int64
}

type slowEntry struct {
	owner
	id, unixTime, micros int64
	words                []string
	addr, client         string
}

func (s *slowlog) install(r *router.Router) {
	s.micros, s.maxLen = 10_000, 128
	r.AddSetting(intSetting("slowlog-log-slower-than", &s.micros, -1, nil))
	r.AddSetting(intSetting("slowlog-max-len", &s.maxLen, 0, s.trim))
	router.AddType(r, "count", parseCount)
	r.Handle("slowlog get [:count<count>]", s.get, router.Summary("Return the latest slow commands: 10, or count, or all for -1."))
	r.Handle("slowlog len", s.length, router.Summary("Count the slow commands that are kept."))
	r.Handle("slowlog reset", s.reset, router.Summary("Forget the slow commands."))
}

func parseCount(word []byte) (int64, error) {
	n, err := router.ParseInt(word)
	if err != nil || n < -1 {
		return 0, errors.New("count should be greater than or equal to -1")
	}
	return n, nil
}

func (s *slowlog) record(c *router.Context, took time.Duration, hidden secrets) {
	if c.Route().Is(router.RunsTransaction) {
		return // its commands have entries of their own
	}
	s.entries = append(s.entries, &slowEntry{
		owner: ownerOf(c), id: s.nextID, unixTime: c.Now().Unix(), micros: took.Microseconds(),
		words: abridge(hidden.words(c)), addr: c.Conn().Stats().RemoteAddr, client: c.Conn().Label("name"),
	})
	s.nextID++
	s.trim()
}

// abridge copies as much of a command as Redis keeps.
func abridge(words [][]byte) []string {
	const maxWords, maxBytes = 32, 128
	var kept []string
	for i, word := range words {
		switch {
		case i == maxWords-1 && len(words) > maxWords:
			return append(kept, fmt.Sprintf("... (%d more arguments)", len(words)-i))
		case len(word) > maxBytes:
			kept = append(kept, fmt.Sprintf("%s... (%d more bytes)", word[:maxBytes], len(word)-maxBytes))
		default:
			kept = append(kept, string(word))
		}
	}
	return kept
}

func (s *slowlog) trim() {
	if extra := int64(len(s.entries)) - s.maxLen; extra > 0 {
		clear(s.entries[:extra])
		s.entries = s.entries[extra:]
	}
}

// latest returns up to n entries that viewer may see, or all for -1, newest first.
func (s *slowlog) latest(viewer *router.Conn, n int64) (entries []*slowEntry) {
	for _, e := range slices.Backward(s.entries) {
		if int64(len(entries)) == n {
			break
		}
		if e.shownTo(viewer) {
			entries = append(entries, e)
		}
	}
	return entries
}

func (s *slowlog) get(c *router.Context) error {
	w, entries := c.Reply(), s.latest(c.Conn(), c.IntOr("count", 10))
	w.Array(len(entries))
	for _, e := range entries {
		w.Array(6)
		w.Int(e.id)
		w.Int(e.unixTime)
		w.Int(e.micros)
		w.Strings(e.words...)
		w.String(e.addr)
		w.String(e.client)
	}
	return nil
}

func (s *slowlog) length(c *router.Context) error {
	return c.ReplyInt(int64(len(s.latest(c.Conn(), -1))))
}

func (s *slowlog) reset(c *router.Context) error {
	s.entries = slices.DeleteFunc(s.entries, func(e *slowEntry) bool { return e.shownTo(c.Conn()) })
	return c.ReplyOK()
}
