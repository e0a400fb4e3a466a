package router_test

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers/script"
	"github.com/respmux/respmux/internal/e2e/testenv/standard"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

func TestWarningsNameTheTraps(t *testing.T) {
	peek := func(c *router.Context) error { return c.ReplyFlag(c.Cache().Exists(c.Bytes("key"))) }
	r := standard.Router()
	r.Install(script.Plugin(script.Options{}))
	r.Handle("sneak :group :key", peek)
	r.Handle("sneak stats", peek)
	r.Handle("peek :group :key<key>", peek)
	r.Handle("peek :group stats", peek)
	r.Handle("ask :group :key", func(c *router.Context) error {
		if err := c.Conn().CheckKey(c.Bytes("key"), false); err != nil {
			return err
		}
		return peek(c)
	})
	loader := groups.Loader{Load: func(context.Context, string) ([]byte, error) { return nil, groups.ErrAbsent }}
	core, logs := observer.New(zap.WarnLevel)
	srv, err := respmux.Start(t.Context(), r, respmux.Logger(zap.New(core)), respmux.Loader("usres", loader), respmux.Loader("default", loader))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = srv.Close() }()
	for _, command := range []string{"sneak", "peek", "ask", "sneak", "get"} {
		if _, err := srv.Do(t.Context(), command, "default", "k"); err != nil {
			t.Fatal(err)
		}
	}
	want := []string{"sneak stats", "usres", "route:sneak :group :key"}
	if logs.Len() != len(want) {
		t.Fatalf("got the warnings %v", logs.All())
	}
	for i, entry := range logs.All() {
		if !strings.Contains(fmt.Sprint(entry.ContextMap()), want[i]) {
			t.Errorf("got %v, want %q", entry, want[i])
		}
	}
}

type failureCounter struct {
	testing.TB
	failures int
}

func (c *failureCounter) Errorf(string, ...any) { c.failures++ }

func TestStrictModeFailsWhatBreaksTheRules(t *testing.T) {
	counters := &cache.ValueType[*byte]{
		Name: "counter", Size: func(*byte) int { return 1 },
		Encode: func(dst []byte, n *byte) []byte { return append(dst, *n) },
		Decode: func(data []byte) (*byte, error) { return new(data[0]), nil },
	}
	for line, want := range map[string]int{"bump 0 k stores": 0, "bump 0 k forgets": 1, "sneak 0 k": 1} {
		r := router.New()
		r.AddValueType(counters)
		create := func(c *router.Context) error {
			return cmp.Or(counters.Set(c.Cache(), c.Bytes("key"), new(byte)), c.ReplyOK())
		}
		r.Handle("create :group :key<key>", create, router.Writes())
		r.Handle("sneak :group :key", create, router.Writes())
		r.Handle("bump :group :key<key> :how", func(c *router.Context) error {
			n, _, _ := counters.Get(c.Cache(), c.Bytes("key"))
			*n++
			if c.String("how") == "stores" {
				_ = counters.Set(c.Cache(), c.Bytes("key"), n)
			}
			return c.ReplyOK()
		}, router.Writes())
		counted := &failureCounter{TB: t}
		s := routertest.New(counted, r, routertest.Strict())
		s.Do("create", "0", "k")
		s.Do(strings.Fields(line)...)
		if counted.failures != want {
			t.Errorf("%s failed the test %d times, want %d", line, counted.failures, want)
		}
	}
}

func TestConversionsOfAReply(t *testing.T) {
	show := func(value any, err error) string {
		if err != nil {
			return "-"
		}
		return fmt.Sprint(value)
	}
	for encoded, want := range map[string]string{
		"$2\r\n42\r\n": "42 42 42 - -", ":7\r\n": "7 7 7 - -", ",1.5\r\n": "1.5 - 1.5 - -", "+OK\r\n": "OK - - - -", "#t\r\n": "- 1 - - -",
		"%1\r\n+a\r\n:1\r\n": "- - - [a 1] map[a:1]", "*1\r\n+a\r\n": "- - - [a] -", "*1\r\n_\r\n": "- - - - -", "-ERR 1\r\n": "- - - - -",
	} {
		r, _ := router.ReadReply(bufio.NewReader(strings.NewReader(encoded)))
		if got := strings.Join([]string{show(r.AsString()), show(r.AsInt()), show(r.AsFloat()), show(r.AsStrings()), show(r.AsMap())}, " "); got != want {
			t.Errorf("%q gives %s, want %s", encoded, got, want)
		}
	}
	if _, err := (router.Reply{}).AsInt(); !errors.Is(err, router.ErrNull) {
		t.Errorf("null gives %v", err)
	}
}
