package respmux_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers/persist"
	"github.com/respmux/respmux/handlers/replication"
	"github.com/respmux/respmux/handlers/script"
	"github.com/respmux/respmux/internal/e2e/testenv/standard"
	"github.com/respmux/respmux/internal/e2e/topology"
	"github.com/respmux/respmux/router"
)

// embed starts a server with every plugin that the command line would give it.
func embed(t *testing.T, stored persist.Options, options ...respmux.Option) (*respmux.Server, *topology.Node) {
	t.Helper()
	r := standard.Router()
	r.Install(script.Plugin(script.Options{}), persist.Plugin(stored), replication.Plugin(replication.Options{}))
	srv, err := respmux.Start(t.Context(), r, append(options, respmux.ListenRedis("127.0.0.1:0"))...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = srv.Close() })
	return srv, topology.Connect(t, srv.Addr(router.RedisDialect).String())
}

// results returns a function that makes a check of a method's results.
func results(t *testing.T) func(want string) func(...any) {
	return func(want string) func(...any) {
		return func(got ...any) {
			t.Helper()
			for i, result := range got {
				switch result.(type) {
				case []byte, [][]byte, map[string][]byte, []cache.Scored:
					got[i] = strings.ReplaceAll(fmt.Sprintf("%q", result), "%!q(float64=", "(")
				}
			}
			if text := strings.TrimSuffix(fmt.Sprintln(got...), " <nil>\n"); strings.TrimSpace(text) != want {
				t.Errorf("got %s, want %s", text, want)
			}
		}
	}
}

func TestTheTypedHandleIsStoredAndReplicated(t *testing.T) {
	dir, ctx, is := t.TempDir(), t.Context(), results(t)
	srv, primary := embed(t, persist.Options{Dir: dir, Fsync: persist.Always})
	second, replica := embed(t, persist.Options{})
	replica.Follow(primary.Addr)
	replica.AwaitOffset(primary)
	c, v := srv.Cache("default"), []byte("v")

	is(`"" false`)(c.Get(ctx, "s"))
	is("false")(c.SetIfPresent(ctx, "s", v, 0))
	is("true")(c.SetIfAbsent(ctx, "s", nil, time.Hour))
	is("false")(c.SetIfAbsent(ctx, "s", v, 0))
	is(`"" true`)(c.Get(ctx, "s"))
	is("the time to live is negative")(c.Set(ctx, "s", v, -1))
	if info, _, _ := c.Info(ctx, "s"); info.Type != cache.TypeString || info.TTL < time.Minute || info.TTL > time.Hour {
		t.Errorf("got %+v", info)
	}
	is("true")(c.Expire(ctx, "s", 0))
	primary.Expect("ttl s", "-1")
	is("5")(c.IncrBy(ctx, "n", 5))
	is("<nil>")(c.Rename(ctx, "n", "count"))
	is("2")(c.HSet(ctx, "h", map[string][]byte{"a": v, "b": nil}))
	is("3")(c.HIncrBy(ctx, "h", "n", 3))
	is("1")(c.HDel(ctx, "h", "a", "none"))
	is(`"" true`)(c.HGet(ctx, "h", "b"))
	is(`map["b":"" "n":"3"]`)(c.HGetAll(ctx, "h"))
	is("3")(c.Push(ctx, "l", cache.Right, v, v, nil))
	is(`"" true`)(c.Pop(ctx, "l", cache.Right))
	is(`["v" "v"]`)(c.LRange(ctx, "l", 0, -1))
	is("2")(c.SAdd(ctx, "t", "a", "b"))
	is("1")(c.SRem(ctx, "t", "a"))
	is("true")(c.SIsMember(ctx, "t", "b"))
	is("[b]")(c.SMembers(ctx, "t"))
	is("3")(c.ZAdd(ctx, "z", map[string]float64{"a": 1, "b": 2, "c": 3}))
	is("4")(c.ZIncrBy(ctx, "z", "a", 3))
	is("1")(c.ZRem(ctx, "z", "b"))
	is("0 false")(c.ZScore(ctx, "z", "b"))
	is(`[{"c" (3)} {"a" (4)}]`)(c.ZRange(ctx, "z", cache.ByRank(0, -1)))
	is("1")(c.Delete(ctx, "s", "none"))
	is("0 " + cache.ErrWrongType.Error())(c.SAdd(ctx, "h", "a"))
	for key, err := range c.Keys(ctx, "c*") {
		is("count")(key, err)
	}

	large := []byte(strings.Repeat("x", 1<<20))
	is("<nil>")(c.Set(ctx, "large", large, 0))
	primary.ExpectCopies(replica)
	is(router.ErrReadOnly.Error())(second.Cache("0").Set(ctx, "k", v, 0))
	is(`"5" true`)(second.Cache("0").Get(ctx, "count"))

	// What a kill would leave has every write that has returned.
	copied := t.TempDir()
	if err := os.CopyFS(copied, os.DirFS(dir)); err != nil {
		t.Fatal(err)
	}
	_, restarted := embed(t, persist.Options{Dir: copied})
	restarted.ExpectContents(primary.Contents())

	kept, _, _ := c.Get(ctx, "large")
	is("<nil>")(srv.Close())
	is("true")(string(kept) == string(large))
	is(`"" false ` + respmux.ErrStopped.Error())(c.Get(ctx, "count"))
}

func TestCallersInProcessBesideClients(t *testing.T) {
	srv, client := embed(t, persist.Options{Dir: t.TempDir()}, respmux.Group("small", groups.Settings{MaxKeys: 1, Policy: "noeviction"}))
	c, ctx, is := srv.Cache("default"), t.Context(), results(t)

	var wg sync.WaitGroup
	for i := range 64 {
		wg.Go(func() {
			if i%4 < 2 { // which a coroutine could not be resumed from
				runtime.LockOSThread()
				defer runtime.UnlockOSThread()
			}
			for range 50 {
				_, err := c.IncrBy(ctx, "n", 1)
				_, errDo := srv.Do(ctx, "incr", "default", "n")
				_, errLong := c.Push(ctx, "jobs", cache.Left, make([][]byte, 1+i%2*100)...)
				is("<nil>")(errors.Join(err, errDo, errLong))
			}
		})
	}
	for range 200 {
		client.Run("incr n", "blpop jobs 0", `eval "for i=1,20000 do end return redis.call('incr','n')" 0`)
	}
	wg.Wait()
	client.Expect("get n", `"6800"`)

	is("<nil>")(srv.Cache("small").Set(ctx, "a", nil, 0))
	is(cache.ErrOOM.Error())(srv.Cache("small").Set(ctx, "b", nil, 0))
	if _, err := srv.Cache("none").Stats(ctx); err == nil {
		t.Error("a group that does not exist has counts")
	}
	if _, err := srv.Do(ctx, "multi"); err == nil {
		t.Error("MULTI was accepted")
	}

	// A write that gives up during a pause never happens.
	client.Run("client pause 60000 write")
	brief, cancel := context.WithTimeout(ctx, 10*time.Millisecond)
	defer cancel()
	is(context.DeadlineExceeded.Error())(c.Set(brief, "n", nil, 0))
	is(`"6800" true`)(c.Get(ctx, "n"))
	client.Run("client unpause")
	is("6801")(c.IncrBy(ctx, "n", 1))
}

func TestQuickReadsAllocateOnlyTheirResult(t *testing.T) {
	if raceDetector {
		t.Skip("the race detector empties pools")
	}
	srv, _ := embed(t, persist.Options{})
	c, ctx := srv.Cache("default"), context.Background()
	_ = c.Set(ctx, "key", []byte("value"), 0)
	get := testing.AllocsPerRun(5000, func() { _, _, _ = c.Get(ctx, "key") })
	do := testing.AllocsPerRun(5000, func() { _, _ = srv.Do(ctx, "get", "default", "key") })
	if get > 1 || do > 2 {
		t.Errorf("Get makes %v allocations, and Do %v", get, do)
	}
}

func TestReadsInProcessGoThroughTheLoader(t *testing.T) {
	release := make(chan struct{})
	srv, _ := embed(t, persist.Options{}, respmux.Loader("default", groups.Loader{Load: func(ctx context.Context, key string) ([]byte, error) {
		if key == "slow" {
			release <- struct{}{}
			<-ctx.Done()
			release <- struct{}{}
		}
		return []byte("loaded " + key), nil
	}, Timeout: time.Hour}))
	is := results(t)
	is(`"loaded a" true`)(srv.Cache("default").Get(t.Context(), "a"))
	is(`"loaded b"`)(srv.Do(t.Context(), "get", "default", "b"))
	for _, read := range []func(context.Context) error{
		func(ctx context.Context) error { _, err := srv.Do(ctx, "get", "default", "slow"); return err },
		func(ctx context.Context) error { _, _, err := srv.Cache("default").Get(ctx, "slow"); return err },
	} {
		ctx, cancel := context.WithCancel(t.Context())
		go func() {
			<-release
			cancel()
		}()
		is(context.Canceled.Error())(read(ctx))
		<-release // the load ends with its last waiter
	}
}

func TestGetOrLoad(t *testing.T) {
	srv, client := embed(t, persist.Options{})
	c, ctx, is := srv.Cache("default"), t.Context(), results(t)
	var loads atomic.Int64
	var wg sync.WaitGroup
	for range 50 {
		wg.Go(func() {
			is(`"1"`)(c.GetOrLoad(ctx, "k", time.Hour, func(context.Context) ([]byte, error) {
				runtime.Gosched()
				return strconv.AppendInt(nil, loads.Add(1), 10), nil
			}))
		})
	}
	wg.Wait()

	is(`"" down`)(c.GetOrLoad(ctx, "j", 0, func(context.Context) ([]byte, error) { return nil, errors.New("down") }))
	is(`"stale"`)(c.GetOrLoad(ctx, "j", 0, func(context.Context) ([]byte, error) {
		client.Run("del j")
		return []byte("stale"), nil
	}))
	client.Expect("mget k j", `["1" (nil)]`)
}

func TestStartReturnsTheReasonWhyItCannot(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	if _, err := respmux.Start(t.Context(), router.New(), respmux.ListenRedis(taken.Addr().String())); !errors.Is(err, syscall.EADDRINUSE) {
		t.Errorf("on a port that is taken: %v", err)
	}
	dir, r := t.TempDir(), router.New()
	if err := os.WriteFile(filepath.Join(dir, "dump.rdb"), []byte("REDIS0010junk"), 0o600); err != nil {
		t.Fatal(err)
	}
	r.Install(persist.Plugin(persist.Options{Dir: dir}))
	if _, err := respmux.Start(t.Context(), r); err == nil || !strings.Contains(err.Error(), "dump.rdb") {
		t.Errorf("on a damaged snapshot: %v", err)
	}
}
