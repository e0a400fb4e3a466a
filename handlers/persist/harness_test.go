package persist

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/examples/bloom"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

// A setup says how to run a server.
type setup struct {
	Options
	disk    *memDisk        // in place of Dir
	plugins []router.Plugin // nil for the standard ones and bloom
	server  []respmux.Option
	listen  bool
	adjust  func(*Store)
}

type server struct {
	*respmux.Server
	t     *testing.T
	store *Store
	stop  func() error
}

// launch runs a server, and does not wait for it to load.
func (c setup) launch(t *testing.T) *server {
	t.Helper()
	if c.disk != nil {
		c.Dir = "memory"
	}
	store, r := Plugin(c.Options), router.New()
	if c.disk != nil {
		store.disk = c.disk
	}
	if c.adjust != nil {
		c.adjust(store)
	}
	if c.plugins == nil {
		c.plugins = append(handlers.Standard(), bloom.Plugin())
	}
	if c.listen {
		c.server = append(c.server, respmux.ListenRedis("127.0.0.1:0"))
	}
	r.Install(append(c.plugins, store)...)
	srv, err := respmux.New(r, c.server...)
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error, 1)
	go func() { ended <- srv.Run(ctx) }()
	s := &server{srv, t, store, sync.OnceValue(func() error { cancel(); return <-ended })}
	t.Cleanup(func() { _ = s.stop() })
	return s
}

func (c setup) start(t *testing.T) *server {
	t.Helper()
	s := c.launch(t)
	if err := s.store.Wait(t.Context()); err != nil {
		t.Fatal(err)
	}
	<-s.Ready()
	return s
}

// refuses checks that the server does not start, and that its error has these parts.
func (c setup) refuses(t *testing.T, parts ...string) {
	t.Helper()
	before := readDir(t, c.Dir)
	s := c.launch(t)
	expectError(t, s.store.Wait(t.Context()), parts...)
	_ = s.stop()
	if fmt.Sprint(readDir(t, c.Dir)) != fmt.Sprint(before) {
		t.Error("a start that failed changed the directory")
	}
}

func expectError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Fatalf("got the error %v, want one with %q", err, part)
		}
	}
}

func (s *server) try(line string) (router.Reply, error) {
	return s.Do(s.t.Context(), testenv.Split(s.t, line)...)
}

// run runs commands, separated by semicolons, and returns the last reply.
func (s *server) run(commands string) (reply router.Reply) {
	s.t.Helper()
	for line := range strings.SplitSeq(commands, ";") {
		var err error
		if reply, err = s.try(strings.TrimSpace(line)); err != nil {
			s.t.Fatalf("%s: %v", line, err)
		}
	}
	return reply
}

func (s *server) expect(line, want string) {
	s.t.Helper()
	if reply, _ := s.try(line); reply.String() != want {
		s.t.Fatalf("%s: got %s, want %s", line, reply, want)
	}
}

func (s *server) awaitInfo(field string) {
	s.t.Helper()
	testenv.Await(s.t, field, func() bool { return strings.Contains(s.run("info persistence").Text, field+"\r\n") })
}

func (s *server) dial() *testenv.Client {
	<-s.Ready()
	return testenv.Dial(s.t, s.Addr(router.RedisDialect).String())
}

func (s *server) close() {
	s.t.Helper()
	if err := s.stop(); err != nil {
		s.t.Fatal(err)
	}
}

// state describes every group and key, with no help from a handler.
func (s *server) state() string {
	s.t.Helper()
	var lines []string
	err := s.Update(s.t.Context(), func(h *router.Host) error {
		for _, g := range h.Groups().All() {
			lines = append(lines, strings.Replace(fmt.Sprintf("%s %+v", g.Name(), g.Settings()), laterDefaults, "", 1))
			g.Cache().Scan(0, 1<<30, func(it cache.Item) bool {
				var scored []cache.Scored
				for member, score := range it.Scored() {
					scored = append(scored, cache.Scored{Member: member, Score: score})
				}
				words := fmt.Sprintf("%q", slices.Collect(it.Words()))
				if it.Type == cache.TypeSet || it.Type == cache.TypeHash {
					words = strings.Join(slices.Sorted(strings.FieldsSeq(strings.Trim(words, "[]"))), " ")
				}
				// The line ends as those of testdata/v1.txt do.
				lines = append(lines, fmt.Sprintf("%s %q %s %d %s %v <nil>", g.Name(), it.Key, it.Type, it.ExpiresAt, words, scored))
				return true
			})
		}
		return nil
	})
	if err != nil {
		s.t.Fatal(err)
	}
	slices.Sort(lines)
	return strings.Join(lines, "\n") + "\n"
}

func (s *server) expectState(want string) {
	s.t.Helper()
	if got := s.state(); got != want {
		s.t.Fatalf("got\n%s\nwant\n%s", got, want)
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func readDir(t *testing.T, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	for _, entry := range must(os.ReadDir(dir)) {
		files[entry.Name()] = string(must(os.ReadFile(filepath.Join(dir, entry.Name()))))
	}
	return files
}

func put(t *testing.T, path string, data []byte) {
	t.Helper()
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
}

func onlyFile(t *testing.T, dir, pattern string) string {
	t.Helper()
	paths := must(filepath.Glob(filepath.Join(dir, pattern)))
	if len(paths) != 1 {
		t.Fatalf("%s matches %v", pattern, paths)
	}
	return paths[0]
}

// laterDefaults are the settings that the first format lacks, and so its fixture's description too.
const laterDefaults = " Isolated:false MaxClients:0 MaxClientBytes:0"
