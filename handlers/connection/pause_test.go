package connection_test

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/testenv/standard"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

func expectNext(t *testing.T, c *routertest.Client, want string) {
	t.Helper()
	if reply, _ := c.Receive(); reply.String() != want {
		t.Errorf("got %s, want %s", reply, want)
	}
}

func TestPausedWritesRunInOrderAfterwards(t *testing.T) {
	s := routertest.New(t, standard.Router())
	a, b, gone := s.Connect(router.RedisDialect), s.Connect(router.RedisDialect), s.Connect(router.RedisDialect)
	a.Expect("client pause -1", "(error) ERR timeout is negative")
	s.Expect("client pause 10 reads", "(error) ERR CLIENT PAUSE mode must be WRITE or ALL")
	b.Expect("multi", "OK")
	b.Expect("rpush l b", "QUEUED")
	s.Expect("client pause 1000 write", "OK")
	s.Expect("client pause 10 write", "OK")
	a.Send("rpush", "l", "a")
	a.Send("llen", "l")
	gone.Send("rpush", "l", "gone")
	b.Send("exec")
	gone.Close()
	s.Advance(999 * time.Millisecond)
	s.Expect("llen default l", "0")
	s.Advance(time.Millisecond)
	expectNext(t, a, "1")
	expectNext(t, a, "2")
	expectNext(t, b, "[2]")
	s.Expect("lrange default l 0 -1", `["a" "b"]`)
}

func TestAnAdministratorCanEndAFullPause(t *testing.T) {
	s := routertest.New(t, standard.Router())
	a := s.Connect(router.RedisDialect)
	s.Expect("client pause 60000", "OK")
	a.Send("ping")
	if !s.Host().Conns()[1].Stats().Waiting {
		t.Error("PING was not paused")
	}
	s.Expect("auth default x", "OK")
	s.Expect("client unpause", "OK")
	expectNext(t, a, "PONG")
}

func TestAPausedCommandIsJudgedWhenItRuns(t *testing.T) {
	s := routertest.New(t, standard.Router())
	a := s.Connect(router.RedisDialect)
	s.Expect("client pause 60000 write", "OK")
	a.Send("set", "k", "v")
	s.Expect("acl setuser default -set", "OK")
	s.Expect("client unpause", "OK")
	expectNext(t, a, "(error) NOPERM this user has no permissions to run the 'set' command")
}

func TestDeferredWorkDoesNotWriteDuringAPause(t *testing.T) {
	r, finish := standard.Router(), make(chan struct{})
	var fetches atomic.Int32
	r.Handle("fetch :group :key<key>", func(c *router.Context) error {
		return c.Defer(func(context.Context) router.Handler {
			<-finish
			fetches.Add(1)
			return func(c *router.Context) error {
				n, err := c.Cache().IncrBy(c.Bytes("key"), 1)
				c.Reply().Int(n)
				return err
			}
		})
	}, router.Writes())
	judged := 0
	r.Guard(func(c *router.Context) error {
		if c.Route().Name() == "fetch" {
			judged++
		}
		return nil
	})
	s := routertest.New(t, r)
	a, gone := s.Connect(router.RedisDialect), s.Connect(router.RedisDialect)
	a.Send("fetch", "k")
	gone.Send("fetch", "k")
	s.Expect("client pause 60000 write", "OK")
	close(finish)
	testenv.Await(t, "the work of both to end", func() bool {
		s.Expect("get default k", "(nil)")
		return judged == 4
	})
	gone.Close()
	s.Expect("get default k", "(nil)")
	s.Expect("client unpause", "OK")
	expectNext(t, a, "1")
	s.Expect("get default k", `"1"`)
	if n := fetches.Load(); n != 2 {
		t.Errorf("the work of two commands was done %d times", n)
	}
}

func TestABlockedPopIsNotServedDuringAPause(t *testing.T) {
	s := routertest.New(t, standard.Router())
	hasty, first, second := s.Connect(router.RedisDialect), s.Connect(router.RedisDialect), s.Connect(router.RedisDialect)
	hasty.Send("blpop", "jobs", "1")
	first.Send("blpop", "jobs", "0")
	second.Send("blpop", "jobs", "0")
	s.Expect("multi", "OK")
	s.Expect("rpush default jobs a b", "QUEUED")
	s.Expect("client pause 5000 write", "QUEUED")
	s.Expect("exec", "[2 OK]")
	s.Advance(time.Second)
	expectNext(t, hasty, "(nil array)")
	s.Expect("llen default jobs", "2")
	s.Advance(4 * time.Second)
	expectNext(t, first, `["jobs" "a"]`)
	expectNext(t, second, `["jobs" "b"]`)
}

func TestABlockedPopIsJudgedWhenItIsServed(t *testing.T) {
	s := routertest.New(t, standard.Router())
	barred, next := s.Connect(router.RedisDialect), s.Connect(router.RedisDialect)
	s.Expect("acl setuser ann on nopass ~* allgroups +@all", "OK")
	barred.Expect("auth ann x", "OK")
	barred.Send("blpop", "jobs", "0")
	next.Send("blpop", "jobs", "0")
	s.Expect("acl setuser ann -blpop", "OK")
	s.Expect("rpush default jobs a", "1")
	expectNext(t, barred, "(error) NOPERM this user has no permissions to run the 'blpop' command")
	expectNext(t, next, `["jobs" "a"]`)
}

func TestAHeldClientIsNotIdle(t *testing.T) {
	for _, mode := range []string{"write", "all"} {
		s := routertest.New(t, standard.Router())
		held := s.Connect(router.RedisDialect)
		s.Expect("config set timeout 2", "OK")
		s.Expect("client pause 10000 "+mode, "OK")
		held.Send("incr", "n")
		s.Advance(11 * time.Second)
		expectNext(t, held, "1")
		held.Expect("get n", `"1"`)
	}
}
