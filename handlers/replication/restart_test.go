package replication_test

import (
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/handlers/persist"
	"github.com/respmux/respmux/handlers/replication"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/topology"
	"github.com/respmux/respmux/router"
)

// A stored server has a directory, and can be stopped and started on it again.
type stored struct {
	*topology.Node
	t       *testing.T
	server  *testenv.Server
	storage persist.Options
	primary *stored // the one that it follows from the start
	late    func() router.Plugin
	options []respmux.Option
}

func newStored(t *testing.T, storage persist.Options, primary *stored) *stored {
	storage.Dir = t.TempDir()
	return (&stored{t: t, storage: storage, primary: primary}).start()
}

func (s *stored) start() *stored {
	s.t.Helper()
	store := persist.Plugin(s.storage)
	c := setup{plugins: []router.Plugin{store}, server: s.options}
	if s.primary != nil {
		c.ReplicaOf = s.primary.Addr
	}
	r := c.router()
	if s.late != nil {
		r.Install(s.late())
	}
	s.server = testenv.Serve(s.t, r, s.options...)
	if err := store.Wait(s.t.Context()); err != nil {
		s.t.Fatal(err)
	}
	s.Node = topology.Connect(s.t, s.server.RedisAddr)
	return s
}

func (s *stored) stop() {
	s.t.Helper()
	must(s.t, s.server.Stop())
}

// copied returns a server, yet to start, with a copy of the directory. As a backup
// would, the copy keeps the files' times.
func (s *stored) copied() *stored {
	twin := *s
	twin.storage.Dir = s.t.TempDir()
	copyFiles(s.t, s.storage.Dir, twin.storage.Dir, "*")
	return &twin
}

func copyFiles(t *testing.T, from, to, pattern string) {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(from, pattern))
	must(t, err)
	for _, path := range paths {
		info, err := os.Stat(path)
		must(t, err)
		data, err := os.ReadFile(path)
		must(t, err)
		target := filepath.Join(to, info.Name())
		must(t, os.WriteFile(target, data, 0o600))
		must(t, os.Chtimes(target, info.ModTime(), info.ModTime()))
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// startStoredPair leaves the stream on an index other than 0.
func startStoredPair(t *testing.T, storage persist.Options) (primary, replica *stored) {
	primary = newStored(t, storage, nil)
	replica = newStored(t, storage, primary)
	replica.AwaitOffset(primary.Node)
	primary.Run("group add users maxkeys 100", "select users", "set ann 1", "select 0", "incr n", "select 3", "incr n")
	replica.AwaitOffset(primary.Node)
	replica.Run("select 5", "select 0") // a group that only the replica has
	return primary, replica
}

func TestACleanRestartNeedsNoFullCopy(t *testing.T) {
	hourly := persist.SaveRules{{After: time.Hour, Changes: 1}}
	for name, storage := range map[string]persist.Options{"a log": {}, "snapshots": {NoLog: true}, "both": {Save: hourly}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			primary, replica := startStoredPair(t, storage)
			replica.stop()
			primary.Run("incr n") // with no SELECT before it in the stream
			primary.ExpectCopies(replica.start().Node)
			primary.ExpectSyncs(1, 1)

			primary.stop()
			replica.Follow(primary.start().Addr)
			primary.Run("incr n")
			primary.ExpectCopies(replica.Node)
			primary.ExpectSyncs(0, 1)

			// The replica misses a write, and the primary has a run in which nothing changes.
			replica.stop()
			primary.Run("incr n")
			primary.stop()
			primary.start().stop()
			primary.start().ExpectCopies(replica.start().Node)
			primary.ExpectSyncs(0, 1)
		})
	}
}

func TestARestartedPrimaryResumesFromItsHeir(t *testing.T) {
	for name, fromTheStart := range map[string]bool{"told at the start": true, "told later": false} {
		t.Run(name, func(t *testing.T) {
			old, heir := startStoredPair(t, persist.Options{})
			old.stop()
			heir.Run("replicaof no one", "incr n")
			if fromTheStart {
				old.primary = heir
				old.start()
			} else {
				old.start().Run("publish __sentinel__:hello 1")
				old.Follow(heir.Addr)
			}
			heir.ExpectCopies(old.Node)
			heir.ExpectSyncs(0, 1)
		})
	}
}

func TestAReplicaThatRestartsAsAPrimaryResumesWhenToldToFollow(t *testing.T) {
	primary, replica := startStoredPair(t, persist.Options{})
	replica.stop()
	primary.Run("incr n")
	replica.primary = nil
	replica.start().Follow(primary.Addr)
	primary.ExpectCopies(replica.Node)
	primary.ExpectSyncs(1, 1)
}

type writesInStop struct{ router.PluginFunc }

func (writesInStop) Stop(h *router.Host) error {
	return h.Groups().Default().Cache().Set([]byte("farewell"), []byte("1"))
}

func TestChangesAroundARestartReachTheReplica(t *testing.T) {
	var ahead atomic.Int64
	clock := respmux.Clock(func() time.Time { return time.Now().Add(time.Duration(ahead.Load())) })
	primary := &stored{t: t, storage: persist.Options{Dir: t.TempDir()}, options: []respmux.Option{clock}}
	primary.late = func() router.Plugin { return writesInStop{func(*router.Router) {}} }
	replica := newStored(t, persist.Options{}, primary.start())
	fill(primary.Node, 6)
	primary.Run("set brief 1 ex 1000")
	replica.AwaitOffset(primary.Node)

	primary.stop()
	ahead.Store(int64(time.Hour))
	primary.options = append(primary.options, respmux.MaxMemory(4<<20))
	replica.Follow(primary.start().Addr)
	primary.Expect("exists brief", "0")
	testenv.Await(t, "eviction to end", func() bool { return primary.Do("dbsize").Int <= 4 })
	primary.ExpectCopies(replica.Node)
	primary.ExpectSyncs(0, 1)
	replica.Expect("exists brief", "0")
	if primary.Info()["evicted_keys"] == "0" {
		t.Error("nothing was evicted")
	}
}

func TestARestartOnOtherDataTakesAFullCopy(t *testing.T) {
	runWithout := func(s *stored) {
		r, store := router.New(), persist.Plugin(s.storage)
		r.Install(append(handlers.Standard(), store)...)
		server := testenv.Serve(s.t, r)
		must(s.t, store.Wait(s.t.Context()))
		testenv.Dial(s.t, server.RedisAddr).Expect("set n 7", "OK")
		must(s.t, server.Stop())
	}
	// Each stops the server, and changes what it will start on.
	for name, change := range map[string]func(t *testing.T, s *stored){
		"a run without replication": func(_ *testing.T, s *stored) {
			s.stop()
			runWithout(s)
		},
		"a run that leaves the position in place": func(t *testing.T, s *stored) {
			s.stop()
			before := s.copied()
			runWithout(s)
			copyFiles(t, before.storage.Dir, s.storage.Dir, "*.position")
		},
		"an older snapshot": func(t *testing.T, s *stored) {
			backup := backUpAndChange(s)
			s.stop()
			copyFiles(t, backup, s.storage.Dir, "dump.rdb")
		},
		"an older snapshot, put there before the stop": func(t *testing.T, s *stored) {
			copyFiles(t, backUpAndChange(s), s.storage.Dir, "dump.rdb")
			s.stop()
		},
		"changes that were not saved": func(t *testing.T, s *stored) {
			s.Run("save", "incr n")
			s.Send("shutdown", "nosave")
			if reply, err := s.Read(); err == nil {
				t.Fatalf("SHUTDOWN: %s", reply)
			}
			s.stop()
		},
		"a group with other settings": func(_ *testing.T, s *stored) {
			s.stop()
			s.options = []respmux.Option{respmux.Group("users", groups.Settings{Index: 16, MaxKeys: 5})}
		},
		"a new group": func(_ *testing.T, s *stored) {
			s.stop()
			s.options = []respmux.Option{respmux.Group("jobs", groups.Settings{Index: 30})}
		},
		"a damaged position": func(t *testing.T, s *stored) {
			s.stop()
			must(t, os.Truncate(filepath.Join(s.storage.Dir, "replication.position"), 250))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			primary, replica := startStoredPair(t, persist.Options{NoLog: true})
			change(t, primary)
			replica.Follow(primary.start().Addr)
			primary.ExpectCopies(replica.Node)
			primary.ExpectSyncs(1, 0)
		})
	}
}

// backUpAndChange returns a directory whose snapshot has the size of the server's own.
func backUpAndChange(s *stored) string {
	s.Run("save")
	backup := s.copied()
	s.Run("incr n", "save")
	return backup.storage.Dir
}

func TestServersFromCopiesOfADirectoryHaveStreamsOfTheirOwn(t *testing.T) {
	first, replica := startStoredPair(t, persist.Options{})
	first.stop()
	second := first.copied()
	first.start().Run("set k first")
	second.start().Run("set k other")
	replica.Follow(first.Addr)
	first.ExpectCopies(replica.Node)
	first.ExpectSyncs(0, 1)
	replica.Follow(second.Addr)
	second.ExpectCopies(replica.Node)
	second.ExpectSyncs(1, 0)
}

// The directory is copied, as a kill would leave it, while each key of the copy lands.
func TestAReplicaNeverStoresPartOfAFullCopy(t *testing.T) {
	primary := start(t)
	fill(primary, 3)
	dir := t.TempDir()
	var images []string
	watch := router.PluginFunc(func(r *router.Router) {
		r.BeforeStart(func(h *router.Host) {
			h.Groups().Pool().Observe(func(ch *cache.Change) {
				if h.IsReplica() && ch.Event == "new" {
					images = append(images, t.TempDir())
					copyFiles(t, dir, images[len(images)-1], "*")
				}
			})
		})
	})
	store := persist.Plugin(persist.Options{Dir: dir, Fsync: persist.Always})
	server := setup{Options: replication.Options{Dir: dir}, plugins: []router.Plugin{store, watch}}.serve(t)
	must(t, store.Wait(t.Context()))
	replica := topology.Connect(t, server.RedisAddr)
	replica.Run("set old 1")
	replica.Follow(primary.Addr)
	replica.AwaitOffset(primary)
	after := t.TempDir()
	copyFiles(t, dir, after, "dump.rdb")
	must(t, server.Stop())

	if len(images) != 3 {
		t.Fatalf("saw %d keys land, want 3", len(images))
	}
	for _, image := range images {
		(&stored{t: t, storage: persist.Options{Dir: image}}).start().Expect("keys *", `["old"]`)
	}
	(&stored{t: t, storage: persist.Options{Dir: after}}).start().Expect("dbsize", "3")
}
