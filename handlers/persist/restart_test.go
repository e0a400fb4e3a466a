package persist

import (
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/examples/bloom"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

const (
	everyType = `group add users maxbytes 1mb maxkeys 500 policy lfu priority high; group add gone; set gone k v;
		set users s "a\r\n\x00b"; set users timed v pxat 9000000000000; hset users h f 1 g 2; rpush 3 l a b c;
		sadd 0 set a b c; zadd 0 z 1.5 a -inf b; bf.reserve users bf 0.1 10; bf.add users bf one`
	everyChange = `append users s c; incrbyfloat users n 0.1; hdel users h f; hset 0 h2 f v; lpop 3 l; rpush 3 l2 x; spop 0 set;
		sadd 0 set2 1 2; zincrby 0 z 2 c; bf.add users bf two; bf.reserve 0 bf2 0.1 10; rename 0 z z2; copy 0 z2 z3 db 3; move 3 l 16;
		setbit 0 bits 9 1; group drop gone; group add later maxkeys 7; set later k v; swapdb 3 17; pexpireat 0 bits 9000000000001`
)

func TestEverythingComesBack(t *testing.T) {
	for name, tc := range map[string]struct {
		Options
		between string
	}{
		"from the log":                {Options{}, "ping"},
		"from a snapshot and the log": {Options{Fsync: Always}, "save"},
		"from the last snapshot":      {Options{NoLog: true}, "ping"},
		"during a rewrite":            {Options{Fsync: Never}, "bgrewriteaof"},
		"with the log turned on":      {Options{NoLog: true}, "config set appendonly yes"},
		"with the log turned off":     {Options{}, "config set appendonly no"},
	} {
		t.Run(name, func(t *testing.T) {
			c := setup{Options: tc.Options}
			c.Dir = filepath.Join(t.TempDir(), "new", "dir")
			s := c.start(t)
			s.run(everyType + ";" + tc.between + ";" + everyChange)
			for _, c.NoLog = range []bool{false, true, false, false} {
				want := s.state()
				s.close()
				if err := Check(t.Context(), c.Dir, io.Discard); err != nil {
					t.Fatal(err)
				}
				s = c.start(t)
				s.expectState(want)
				s.run("rpush users runs again")
			}
		})
	}
}

var writeFixture = flag.Bool("write-fixture", false, "write testdata/v1, which must not exist")

func TestVersion1StillOpens(t *testing.T) {
	const fixture, state = "testdata/v1", "testdata/v1.txt"
	if *writeFixture {
		s := setup{Options: Options{Dir: fixture}}.start(t)
		s.run(everyType + "; save;" + everyChange)
		put(t, state, []byte(s.state()))
		s.close()
	}
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS(fixture)); err != nil {
		t.Fatal(err)
	}
	setup{Options: Options{Dir: dir}}.start(t).expectState(string(must(os.ReadFile(state))))
}

func TestCustomCommandsReplayExactlyWithNoHandlers(t *testing.T) {
	dice := router.PluginFunc(func(r *router.Router) {
		r.Handle("roll :group :key<key>", func(c *router.Context) error {
			if _, err := c.Cache().Append(c.Bytes("key"), fmt.Append(nil, rand.Uint64(), time.Now().UnixNano())); err != nil {
				return err
			}
			c.Cache().ExpireAt(c.Bytes("key"), time.Now().UnixMilli()+1e9+rand.Int64N(1e9))
			return c.ReplyOK()
		}, router.Writes())
	})
	c := setup{Options: Options{Dir: t.TempDir()}, plugins: []router.Plugin{dice, bloom.Plugin()}}
	s := c.start(t)
	s.run("roll 0 a; bf.reserve 0 f 0.1 10; bf.add 0 f x; save; roll 0 a; roll 1 b; bf.add 0 f y")
	want := s.state()
	s.close()
	c.plugins = []router.Plugin{bloom.Plugin()}
	c.start(t).expectState(want)
}

func TestAMissingPluginIsNamed(t *testing.T) {
	for _, last := range []string{"ping", "save"} {
		c := setup{Options: Options{Dir: t.TempDir()}}
		s := c.start(t)
		s.run("bf.add 0 f x;" + last)
		s.close()
		c.plugins = handlers.Standard()
		c.refuses(t, `"bloom"`, "at offset")
	}
}

func TestKeysExpireWhileTheServerIsDownYetReplayIsExact(t *testing.T) {
	var now atomic.Int64
	now.Store(2e12)
	c := setup{Options: Options{Dir: t.TempDir()}}
	c.server = []respmux.Option{respmux.Clock(func() time.Time { return time.UnixMilli(now.Load()) })}
	s := c.start(t)
	s.run("set 0 kept a ex 5; set 0 gone a ex 5; save; append 0 kept b; persist 0 kept; append 0 gone b; rename 0 gone went")
	s.close()
	now.Add(6000)
	s = c.start(t)
	s.expect("mget 0 kept gone went", `["ab" (nil) (nil)]`)
	s.run("append 0 went new")
	s.close()
	c.start(t).expect("get 0 went", `"new"`)
}

func TestDeclaredGroupsWinAndStoredOnesKeepTheirData(t *testing.T) {
	for _, last := range []string{"ping", "save"} {
		c := setup{Options: Options{Dir: t.TempDir()}}
		s := c.start(t)
		s.run("group add a maxkeys 5; group add b maxkeys 6; set a k A; set b k B; set 3 k three;" + last + "; copy a k j db 17")
		s.close()

		c.server = []respmux.Option{
			respmux.Group("new", groups.Settings{}), respmux.Group("b", groups.Settings{MaxKeys: 9, Index: 40}),
			respmux.Group("named", groups.Settings{Index: 3}),
		}
		s = c.start(t)
		s.expect("mget 40 k j", `["B" "A"]`)
		s.expect("get a k", `"A"`)
		s.expect("get named k", `"three"`)
		s.expect("dbsize 16", "0")
		s.run("set a after 1; set new after 2; move a k 16")
		want := s.state()
		if !strings.Contains(want, "b {MaxBytes:0 MaxKeys:9 ") || !strings.Contains(want, "a {MaxBytes:0 MaxKeys:5 ") {
			t.Fatalf("wrong settings:\n%s", want)
		}
		s.close()
		c.server = nil
		c.start(t).expectState(want)
	}
}

func TestMovingInFromRedisAndBack(t *testing.T) {
	redis := testenv.StartRedis(t)
	client := testenv.Dial(t, redis.Addr)
	client.Expect("rpush l a b", "2")
	client.Expect("save", "OK")
	dump := must(os.ReadFile(filepath.Join(redis.Dir, dumpName)))

	// Before its end comes the key m, of some module's type. A checksum of zero is not checked.
	withModule := append(slices.Clone(dump[:len(dump)-9]), "\x07\x01m\x81abcdefgh\x00\xff\x00\x00\x00\x00\x00\x00\x00\x00"...)

	c := setup{Options: Options{Dir: t.TempDir()}}
	path := filepath.Join(c.Dir, dumpName)
	c.start(t).close() // an empty log is no obstacle
	put(t, path, dump)
	s := c.start(t)
	s.run("rpush 0 l c; set 0 k v; del 0 k")
	s.close()
	if out, err := exec.Command(testenv.Need(t, "redis-check-aof"), onlyFile(t, c.Dir, "log-*")).CombinedOutput(); err != nil {
		t.Errorf("redis-check-aof: %v\n%s", err, out)
	}
	put(t, path, withModule)
	c.refuses(t, "module type", "--skip-unsupported")
	c.SkipUnsupported = true
	c.refuses(t, "does not follow dump.rdb")

	put(t, path, dump)
	s = c.start(t)
	put(t, path, withModule) // while it runs
	s.run("save")
	s.close()
	if string(must(os.ReadFile(onlyFile(t, c.Dir, "*.found-*")))) != string(withModule) {
		t.Error("a snapshot that was put there has been lost")
	}
	testenv.Dial(t, testenv.StartRedis(t, "--dir", c.Dir).Addr).Expect("lrange l 0 -1", `["a" "b" "c"]`)

	put(t, path, withModule)
	c.start(t).expect("keys 0 *", `["l"]`)
	if string(must(os.ReadFile(onlyFile(t, c.Dir, "*.original-*")))) != string(withModule) {
		t.Error("the skipped keys have been lost")
	}
}

func TestTheDirectoryIsLocked(t *testing.T) {
	c := setup{Options: Options{Dir: t.TempDir(), NoLog: true}}
	s := c.start(t)
	c.refuses(t, "another server", c.Dir)
	expectError(t, Check(t.Context(), c.Dir, io.Discard), "another server")
	s.close()
	c.start(t)
}

func TestClientsGetLoadingMeanwhile(t *testing.T) {
	c := setup{disk: newMemDisk(), listen: true}
	s := c.start(t)
	s.run(fmt.Sprintf("set 0 pad %s; save; group add g; set g k v", strings.Repeat("x", smallDirectory)))
	s.close()

	gate, called := make(chan struct{}), make(chan int, 1)
	c.disk.intercept(func(op, _ string) error {
		if op == "read" {
			<-gate
		}
		return nil
	})
	c.adjust = func(store *Store) {
		store.OnLoaded(nil, func() { called <- len(store.host.Groups().All()) })
	}
	s = c.launch(t)
	client := s.dial()
	for _, line := range []string{"get k", "set k v", "select g", "save"} {
		expectError(t, client.Do(strings.Fields(line)...).Err(), "LOADING")
	}
	client.Expect("select 0", "OK")
	s.awaitInfo("loading:1")
	updated := make(chan error, 1)
	go func() {
		updated <- s.Update(t.Context(), func(h *router.Host) error {
			if len(h.Groups().All()) != 2 {
				t.Error("Update came before the data")
			}
			_, err := h.Groups().Default().Cache().IncrBy([]byte("early"), 1)
			return err
		})
	}()
	s.awaitInfo("loading:1")
	close(gate)
	if <-called != 2 {
		t.Error("OnLoaded came before the data")
	}
	if err := <-updated; err != nil {
		t.Fatal(err)
	}
	s.run("rename 0 early late; del 0 pad")
	want := s.state()
	s.close()
	c.start(t).expectState(want)
}

func TestSnapshotsAreTakenUnasked(t *testing.T) {
	for _, setting := range []string{`save "1 2"`, "auto-aof-rewrite-min-size 10"} {
		var now atomic.Int64
		now.Store(2e9)
		c := setup{disk: newMemDisk(), server: []respmux.Option{respmux.Clock(func() time.Time { return time.Unix(now.Load(), 0) })}}
		s := c.start(t)
		s.run("set 0 a 1; set 0 b 2")
		s.awaitInfo("rdb_changes_since_last_save:2")
		now.Add(1)
		s.run("config set " + setting)
		s.awaitInfo("rdb_saves:1")
		s.awaitInfo("rdb_changes_since_last_save:0")
		s.expect("lastsave", "2000000001")
		if names := must(c.disk.list()); len(names) != 2 || names[0] != dumpName || !strings.HasPrefix(names[1], "log-000002-") {
			t.Errorf("the directory has %v", names)
		}
	}
}

func TestASaveWaitsForAnotherPluginsSnapshot(t *testing.T) {
	s := setup{disk: newMemDisk()}.start(t)
	var finish func()
	if err := s.Update(t.Context(), func(h *router.Host) error {
		finish = must(h.Groups().Pool().Snapshot(nil)).Close
		return nil
	}); err != nil {
		t.Fatal(err)
	}
	s.expect("bgsave", "Background saving started")
	s.awaitInfo("rdb_bgsave_in_progress:1")
	s.store.host.Post(finish)
	s.awaitInfo("rdb_saves:1")
}

func TestWithoutADirectory(t *testing.T) {
	s := setup{listen: true}.start(t)
	client := s.dial()
	client.Expect("config get save", `["save" ""]`)
	client.Expect("config get appendonly", `["appendonly" "no"]`)
	for _, line := range []string{"save", "bgsave", "bgrewriteaof", "config set appendonly yes"} {
		expectError(t, client.Do(strings.Fields(line)...).Err(), "--dir")
	}
	expectError(t, client.Do("shutdown", "save").Err(), "Errors trying to SHUTDOWN")
	s.shutDown("shutdown")
}
