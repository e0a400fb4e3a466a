package compat

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/respmux/respmux/internal/e2e/compat/program"
	"github.com/respmux/respmux/internal/e2e/compat/program2"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

// asProgram is the variable that has the test binary run the program that it names.
const asProgram = "COMPAT_AS_PROGRAM"

func TestMain(m *testing.M) {
	switch os.Getenv(asProgram) {
	case "program":
		program.Main()
	case "program2":
		program2.Main()
	}
	os.Exit(m.Run())
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A release is a commit, with the program that was written against it and the fixtures that it made.
type release struct {
	commit   string
	program  string // the name of its package
	fixtures string // their folder in testdata, with a final slash, or "" for testdata itself
}

func firstRelease() release {
	return release{"4bedf2b7f830fbff8667e87d4fa46d3afd426f5b", "program", ""}
}

func secondRelease() release {
	return release{"a7126fdbb6bffef24ed70f7c41ec4b4cc4b6e232", "program2", "format2/"}
}

func (r release) fixture(name string) string {
	return string(must(os.ReadFile("testdata/" + r.fixtures + name)))
}

// A binary is a release's program, built on that release or on today's code.
type binary struct {
	release
	path string
}

// current returns the release's program as built on today's code.
func (r release) current() binary { return binary{r, must(os.Executable())} }

func command(t *testing.T, b binary, args ...string) *exec.Cmd {
	cmd := exec.Command(b.path, args...)
	cmd.Env = []string{asProgram + "=" + b.program, "GOCOVERDIR=" + t.TempDir(), "GORACE=atexit_sleep_ms=0"}
	return cmd
}

// A server is a running program, with a client in the Redis dialect.
type server struct {
	*testenv.Process
	*testenv.Client
	t    *testing.T
	of   release
	addr string
}

// serve runs a build of the program on a directory, and waits until it has loaded.
func serve(t *testing.T, b binary, dir string, flags ...string) *server {
	t.Helper()
	// An isolated group's quota follows maxmemory-clients, and is in the fixtures' contents.
	args := append([]string{"serve", "--listen", "none", "--redis-listen", "127.0.0.1:0", "--dir", dir, "--maxmemory-clients", "512mb"}, flags...)
	s := &server{Process: testenv.Start(t, command(t, b, args...)), t: t, of: b.release}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the log of %v:\n%s", args, s.Output())
		}
	})
	announcement := regexp.MustCompile(`(?m)^serving (\S+)\n`)
	testenv.Await(t, "the server to start", func() bool { return s.Exited() || announcement.MatchString(s.Output()) })
	if s.Exited() {
		t.Fatal("the server did not start")
	}
	s.addr = announcement.FindStringSubmatch(s.Output())[1]
	s.Client = testenv.Dial(t, s.addr)
	s.awaitInfo("loading", "0")
	return s
}

func (s *server) stop() {
	s.t.Helper()
	if err := s.Signal(syscall.SIGTERM); err != nil {
		s.t.Fatal(err)
	}
	if err := s.Wait(s.t); err != nil {
		s.t.Fatal(err)
	}
}

func (s *server) info(field string) string {
	_, rest, _ := strings.Cut(s.Do("info").Text, "\n"+field+":")
	value, _, _ := strings.Cut(rest, "\r")
	return value
}

func (s *server) awaitInfo(field, want string) {
	s.t.Helper()
	testenv.Await(s.t, field+":"+want, func() bool { return s.info(field) == want })
}

// run sends a command that must succeed.
func (s *server) run(words ...string) router.Reply {
	s.t.Helper()
	reply := s.Do(words...)
	for _, part := range append([]router.Reply{reply}, reply.Elems...) {
		if err := part.Err(); err != nil {
			s.t.Fatalf("%.80q: %v", words, err)
		}
	}
	return reply
}

// write sends lines of commands, beginning in the default group.
func (s *server) write(lines string) {
	s.t.Helper()
	s.run("select", "0")
	for line := range strings.Lines(lines) {
		if !strings.HasPrefix(line, "#") {
			s.run(testenv.Split(s.t, strings.TrimSpace(line))...)
		}
	}
}

// moreWrites works on any of the release's fixtures, and changes the keys that they have.
func (r release) moreWrites() string {
	if r == firstRelease() {
		return moreWritesToFirst
	}
	return moreWritesToSecond
}

const moreWritesToSecond = `append text " again"
hset fields:large more 1
hpexpireat fields:large 4102444800099 fields 2 more 7
xadd stream:large 9000-0 more 1
xack stream:groups workers 3-0
meter.add meter 1000
select shop
fcall stock 1 stock
`

const moreWritesToFirst = `append text " again"
hset hash:large more 1
lpush list:large more
sadd set:large more
zadd zset:large -1 more
note file notes more index
group add later maxkeys 5
select later
set k v
`
