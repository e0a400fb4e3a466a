package router

import (
	"bytes"
	"testing"

	"github.com/respmux/respmux/internal/request/dispatch"
)

func TestOnlyPlainReadsMayBeSkipped(t *testing.T) {
	r := New()
	ok := func(c *Context) error { return c.ReplyOK() }
	r.Handle("peek :k<key>", ok)
	r.Handle("poke :k<key>", ok, Writes())
	r.Handle("await :k<key>", ok, Flags(Blocking))
	r.Handle("script :k<key>", ok, Flags(Runner))
	r.Handle("begin", ok)
	engine, host, err := internalAPI{}.Bind(r, dispatch.Config{})
	if err != nil {
		t.Fatal(err)
	}
	plain := session{Conn: &Conn{host: host}}
	queueing := session{Conn: &Conn{host: host, divert: func(*Context, error) error { return nil }}}
	for line, want := range map[string]bool{"peek k": true, "poke k": false, "await k": false, "script k": false, "begin": false} {
		words := bytes.Fields([]byte(line))
		req := &request{Words: words, Marks: make([]byte, len(words))}
		engine.Match(dispatch.RedisDialect, req)
		if got := plain.OnlyReplies(req); got != want || queueing.OnlyReplies(req) {
			t.Errorf("%s: got %v, and %v in a transaction", line, got, queueing.OnlyReplies(req))
		}
	}
}
