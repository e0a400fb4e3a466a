package program2

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/respmuxtest"
)

func TestRoutesAndARestart(t *testing.T) {
	s := respmuxtest.Run(t, respmuxtest.Install(install))
	expect := func(line, want string) {
		t.Helper()
		if got := s.Do(strings.Fields(line)...).String(); got != want {
			t.Errorf("%s: got %s, want %s", line, got, want)
		}
	}
	expect("meter.add m 40", "OK")
	expect("meter.add m 2", "OK")
	expect("visit log seen ann", "1")
	expect("visit log seen bob", "2")
	expect("triangle 100000", "5000050000")
	expect("recite words", `"words"`)
	expect("shout words", `"WORDS"`)
	s.Set("watched:a", "v")
	expect("del watched:a", "1")
	expect("setex brief 60 v", "OK")

	s.Restart()
	s.FastForward(time.Hour)
	expect("meter.get m", "42")
	expect("xlen log", "2")
	expect("hpexpiretime seen fields 1 ann", "[4102444800000]")
	expect("exists brief", "0")
	if key, _ := s.Get("last-deleted"); key != "watched:a" {
		t.Errorf("the last key deleted is %q", key)
	}
}

func TestTheTypedCache(t *testing.T) {
	ctx := t.Context()
	settings := groups.Settings{Isolated: true, MaxClients: 5, MaxClientBytes: 8 << 20}
	srv, err := respmux.Start(ctx, newRouter(), respmux.Group("shop", settings))
	if err != nil {
		t.Fatal(err)
	}
	c := srv.Cache("shop")
	load := func(context.Context) ([]byte, error) { return []byte("loaded"), nil }
	for i, step := range [][2]string{
		{fmt.Sprint(c.Set(ctx, "k", []byte("v"), time.Hour)), "<nil>"},
		{fmt.Sprint(c.SetIfAbsent(ctx, "k", nil, 0)), "false <nil>"},
		{fmt.Sprint(c.Rename(ctx, "k", "text")), "<nil>"},
		{fmt.Sprint(c.Get(ctx, "text")), "[118] true <nil>"},
		{fmt.Sprint(c.GetOrLoad(ctx, "missing", 0, load)), fmt.Sprint([]byte("loaded"), nil)},
		{fmt.Sprint(c.IncrBy(ctx, "n", 3)), "3 <nil>"},
		{fmt.Sprint(c.HSet(ctx, "h", map[string][]byte{"f": []byte("1")})), "1 <nil>"},
		{fmt.Sprint(c.HIncrBy(ctx, "h", "f", 2)), "3 <nil>"},
		{fmt.Sprint(c.Push(ctx, "l", cache.Right, []byte("a"), []byte("b"))), "2 <nil>"},
		{fmt.Sprint(c.Pop(ctx, "l", cache.Left)), "[97] true <nil>"},
		{fmt.Sprint(c.SAdd(ctx, "s", "a", "a")), "1 <nil>"},
		{fmt.Sprint(c.SMembers(ctx, "s")), "[a] <nil>"},
		{fmt.Sprint(c.ZAdd(ctx, "z", map[string]float64{"a": 1})), "1 <nil>"},
		{fmt.Sprint(c.ZIncrBy(ctx, "z", "a", 0.5)), "1.5 <nil>"},
		{fmt.Sprint(c.Delete(ctx, "text", "none")), "1 <nil>"},
	} {
		if step[0] != step[1] {
			t.Errorf("step %d: got %s, want %s", i+1, step[0], step[1])
		}
	}
	if stats, err := c.Stats(ctx); err != nil || stats.Keys != 6 {
		t.Errorf("the group has %d keys, with the error %v", stats.Keys, err)
	}
	if err := srv.Close(); err != nil {
		t.Error(err)
	}
}
