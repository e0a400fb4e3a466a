package groups_test

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

// A call is one call of a loader, which waits for the test to answer it.
type call struct {
	ctx    context.Context
	key    string
	answer chan<- func() ([]byte, error)
}

func (c call) returns(value string, err error) {
	c.answer <- func() ([]byte, error) { return []byte(value), err }
}

type fixture struct {
	*routertest.Server
	t     *testing.T
	calls chan call
}

func withLoader(t *testing.T, loader groups.Loader) fixture {
	r := router.New()
	r.Install(handlers.Standard()...)
	r.Handle("nested :key", func(c *router.Context) error {
		reply, err := c.Call("get", c.String("key"))
		c.Reply().Value(reply)
		return err
	})
	f := fixture{routertest.New(t, r), t, make(chan call, 100)}
	loader.Load = func(ctx context.Context, key string) ([]byte, error) {
		answer := make(chan func() ([]byte, error), 1)
		f.calls <- call{ctx, key, answer}
		select {
		case result := <-answer:
			return result()
		case <-t.Context().Done():
			return nil, t.Context().Err()
		}
	}
	if loader.Timeout == 0 {
		loader.Timeout = time.Hour
	}
	if err := f.Host().Groups().SetLoader("default", loader); err != nil {
		t.Fatal(err)
	}
	return f
}

func (f fixture) send(words ...string) *routertest.Client {
	c := f.Connect(router.RedisDialect)
	c.Send(words...)
	return c
}

func (f fixture) expect(c *routertest.Client, want string) {
	f.t.Helper()
	if got, ok := c.Receive(); !ok || got.String() != want {
		f.t.Errorf("got %v, want %s", got, want)
	}
}

func (f fixture) expectLoads(want int64) {
	f.t.Helper()
	if got, _ := f.Host().Groups().Default().Loads(); got != want {
		f.t.Errorf("%d loads, want %d", got, want)
	}
}

// load has a key read, and its load answered.
func (f fixture) load(key, value string, err error, want string) {
	f.t.Helper()
	c := f.send("get", key)
	(<-f.calls).returns(value, err)
	f.expect(c, want)
}

func TestAThousandMissesMakeOneLoad(t *testing.T) {
	f := withLoader(t, groups.Loader{TTL: time.Minute})
	var clients []*routertest.Client
	for range 1000 {
		clients = append(clients, f.send("get", "k"))
	}
	f.Expect("ping", "PONG")
	(<-f.calls).returns("v", nil)
	for _, c := range clients {
		f.expect(c, `"v"`)
	}
	f.Expect("ttl default k", "60")
	f.expectLoads(1)
}

func TestFailuresReachTheWaitersAndAreNotCached(t *testing.T) {
	f := withLoader(t, groups.Loader{AbsentTTL: time.Hour})
	f.load("k", "", errors.New("down"), "(error) ERR the loader of 'default' failed: down")
	c := f.send("get", "k")
	(<-f.calls).answer <- func() ([]byte, error) { panic("boom") }
	f.expect(c, "(error) ERR the loader of 'default' failed: panic: boom")
	f.load("k", "", nil, `""`)
}

func TestATimeoutDoesNotWaitForTheLoader(t *testing.T) {
	f := withLoader(t, groups.Loader{Timeout: time.Millisecond})
	f.Expect("get default k", "(error) ERR the loader of 'default' failed: context deadline exceeded")
}

func TestAWriteOrDeleteBeatsALoad(t *testing.T) {
	for want, change := range map[string][]string{`"mine"`: {"set", "k", "mine"}, "(nil)": {"del", "k"}} {
		f := withLoader(t, groups.Loader{})
		reader := f.send("get", "k")
		late := <-f.calls
		f.send(change...)
		f.expect(reader, want)
		<-late.ctx.Done()
		late.returns("old", nil)
		f.load("other", "x", nil, `"x"`)
		if value, _, _ := f.Host().Groups().Default().Cache().Get([]byte("k")); string(value) == "old" {
			t.Errorf("the load beat %v", change)
		}
	}
}

func TestAbsenceIsRememberedUntilItsTimeOrADelete(t *testing.T) {
	f := withLoader(t, groups.Loader{AbsentTTL: time.Minute})
	f.load("k", "", groups.ErrAbsent, "(nil)")
	f.Expect("get default k", "(nil)")
	f.expectLoads(1)
	f.Advance(time.Minute)
	f.load("k", "", groups.ErrAbsent, "(nil)")
	f.Expect("del default k", "0")
	f.load("k", "v", nil, `"v"`)
}

func TestAStaleValueIsServedDuringOneRefresh(t *testing.T) {
	f := withLoader(t, groups.Loader{TTL: time.Minute, Stale: time.Hour})
	f.load("k", "old", nil, `"old"`)
	f.Advance(59 * time.Second)
	f.Expect("get default k", `"old"`)
	f.expectLoads(1)
	f.Advance(2 * time.Second)
	f.Expect("get default k", `"old"`)
	f.Expect("get default k", `"old"`)
	(<-f.calls).returns("new", nil)
	for f.Do("get", "default", "k").Text != "new" {
		f.expectLoads(2)
	}
}

func TestConcurrencyIsBoundedAndMGETWaitsForAll(t *testing.T) {
	f := withLoader(t, groups.Loader{Concurrency: 1})
	f.Expect("set default hit h", "OK")
	c := f.send("mget", "a", "hit", "b", "c", "a")
	f.Expect("set default hit changed", "OK")
	for range 3 {
		next := <-f.calls
		f.Expect("ping", "PONG")
		if len(f.calls) > 0 {
			t.Error("two loads ran at once")
		}
		next.returns(next.key+"!", nil)
	}
	f.expect(c, `["a!" "h" "b!" "c!" "a!"]`)
}

func TestALoadEndsWithItsLastWaiter(t *testing.T) {
	f := withLoader(t, groups.Loader{})
	first, second := f.send("get", "k"), f.send("get", "k")
	load := <-f.calls
	first.Close()
	if load.ctx.Err() != nil {
		t.Error("the load was cancelled while a client waited")
	}
	second.Close()
	<-load.ctx.Done()
}

func TestACommandThatCannotWaitMissesAndStartsTheLoad(t *testing.T) {
	f := withLoader(t, groups.Loader{})
	f.Expect("nested k", "(nil)")
	f.load("k", "v", nil, `"v"`)
	f.expectLoads(1)
}

func TestALoadKeepsNoMoreThanCouldBeSent(t *testing.T) {
	f := withLoader(t, groups.Loader{})
	f.Do("set", "default", "big", strings.Repeat("x", 1<<20))
	c := f.send(append([]string{"mget", "missing"}, slices.Repeat([]string{"big"}, 200)...)...)
	if conns := f.Host().Conns(); conns[len(conns)-1].Stats().Waiting {
		t.Fatal("the command waits, with 200 MiB of copies")
	}
	f.expect(c, "(error) ERR the values are longer than the output limit of 134217728 bytes")
}

func TestAReplicaRefreshesNothing(t *testing.T) {
	f := withLoader(t, groups.Loader{TTL: time.Second, Stale: time.Hour})
	f.load("k", "v", nil, `"v"`)
	f.Advance(time.Minute)
	f.Host().Groups().Pool().SetMode(cache.Passive)
	f.Expect("get default k", `"v"`)
	f.expectLoads(1)
}

func TestATrackingClientHearsOfWhatALoaderStores(t *testing.T) {
	var loads atomic.Int64
	r := router.New()
	r.Install(handlers.Standard()...)
	load := func(context.Context, string) ([]byte, error) {
		return strconv.AppendInt(nil, min(loads.Add(1), 3), 10), nil
	}
	addr := testenv.Serve(t, r, respmux.Loader("default", groups.Loader{Load: load, TTL: time.Millisecond, Stale: time.Hour})).RedisAddr
	reader := testenv.Dial(t, addr)
	reader.Do("hello", "3")
	reader.Expect("client tracking on", "OK")

	// The reader keeps each value until it is told not to, as a client's cache does. Another
	// client's reads have the loader refresh the key.
	other, cached := testenv.Dial(t, addr), ""
	testenv.Await(t, "the reader to have the new value", func() bool {
		if cached == "" {
			reader.Send("get", "k")
		}
		reader.Send("ping")
		for reply := reader.Receive(); reply.Text != "PONG"; reply = reader.Receive() {
			cached = reply.Text // which is empty for an invalidation
		}
		other.Do("get", "k")
		return cached == "3"
	})
}
