package oracle

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/respmux/respmux/router"
)

// plantFaults breaks one command in each way that the random test must notice.
func plantFaults(r *router.Router) {
	r.Replace("echo :message", func(c *router.Context) error { return c.ReplyBulk([]byte(strings.ToLower(c.String("message")))) })
	r.Replace("setnx :group :key<key> :value", func(c *router.Context) error {
		if c.Cache().Exists(c.Bytes("key")) {
			return c.ReplyInt(0)
		}
		if err := c.Cache().Set(c.Bytes("key"), []byte("another value")); err != nil {
			return err
		}
		return c.ReplyInt(1)
	}, router.Writes())
	r.Replace("persist :group :key<key>", func(c *router.Context) error {
		at, _ := c.Cache().Expiry(c.Bytes("key"))
		return c.ReplyFlag(at > 0)
	}, router.Writes())
	// Both servers refuse this, but ours for a fault that the command lacks.
	r.Replace("incrby :group :key<key> :increment", func(c *router.Context) error {
		n, err := router.ParseInt(c.Bytes("increment"))
		if err != nil {
			return router.ErrSyntax
		}
		if n, err = c.Cache().IncrBy(c.Bytes("key"), n); err != nil {
			return err
		}
		return c.ReplyInt(n)
	}, router.Writes())
}

func TestPlantedFaultsAreFound(t *testing.T) {
	faults := router.PluginFunc(plantFaults)
	run := newRun(newBench(t, faults), newBench(t, faults))
	run.pool = nil
	for _, name := range []string{"echo", "setnx", "persist", "incrby", "expire", "del"} {
		run.pool = append(run.pool, run.shared[name])
	}
	for seed := range uint64(6) {
		run.play(seed, 100)
	}
	kinds := slices.Sorted(maps.Keys(run.findings))
	for _, want := range []string{"echo: reply", "setnx: then get", "persist: then pexpiretime", `incrby: reply: "ERR syntax error"`} {
		if !slices.ContainsFunc(kinds, func(kind string) bool { return strings.HasPrefix(kind, want) }) {
			t.Errorf("%s is not among the findings:\n%s", want, strings.Join(kinds, "\n"))
		}
	}
}
