package routertest_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

// A recorder is a test whose failures are only noted.
type recorder struct {
	testing.TB
	failures []string
}

func (r *recorder) Errorf(format string, args ...any) {
	r.failures = append(r.failures, fmt.Sprintf(format, args...))
}

func TestAHandlersMistakesFailTheTest(t *testing.T) {
	tests := map[string]struct {
		handler router.Handler
		want    string
	}{
		"none":        {func(c *router.Context) error { return c.ReplyOK() }, ""},
		"wrong reply": {func(c *router.Context) error { return c.ReplyInt(1) }, "got: 1\nwant: OK"},
		"panic":       {func(*router.Context) error { panic("boom") }, "the handler panicked"},
		"no reply":    {func(*router.Context) error { return nil }, "the handler did not reply"},
		"undeclared write": {func(c *router.Context) error {
			c.Reply().Status("OK")
			return c.Cache().Set([]byte("k"), nil)
		}, "must be registered with router.Writes()"},
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			r, inner := router.New(), &recorder{TB: t}
			r.Handle("try", test.handler)
			routertest.New(inner, r).Expect("try", "OK")
			if got := strings.Join(inner.failures, "\n"); !strings.Contains(got, test.want) || test.want == "" && got != "" {
				t.Errorf("failed with %q, want %q", got, test.want)
			}
		})
	}
}

func TestAKeptWordIsSpoiled(t *testing.T) {
	var kept []byte
	keep := func(c *router.Context) error {
		kept = c.Bytes("word")
		return c.ReplyBulk(kept)
	}
	r := router.New()
	r.Handle("now :word", keep)
	r.Handle("later :word", func(c *router.Context) error {
		return c.Defer(func(context.Context) router.Handler { return keep })
	})
	s := routertest.New(t, r)
	for _, command := range []string{"now", "later"} {
		s.Expect(command+" abc", `"abc"`)
		if string(kept) != "###" {
			t.Errorf("%s: the kept word reads %q", command, kept)
		}
	}
}
