package compat

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/respmux/respmux/internal/e2e/compat/program"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

// asProgram is the variable that has the test binary run the program.
const asProgram = "COMPAT_AS_PROGRAM"

func TestMain(m *testing.M) {
	if os.Getenv(asProgram) != "" {
		program.Main()
	}
	os.Exit(m.Run())
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func fixture(name string) string { return string(must(os.ReadFile("testdata/" + name))) }

// current returns the path of the program as built on today's code.
func current() string { return must(os.Executable()) }

func command(t *testing.T, binary string, args ...string) *exec.Cmd {
	cmd := exec.Command(binary, args...)
	cmd.Env = []string{asProgram + "=1", "GOCOVERDIR=" + t.TempDir(), "GORACE=atexit_sleep_ms=0"}
	return cmd
}

// A server is a running program, with a client in the Redis dialect.
type server struct {
	*testenv.Process
	*testenv.Client
	t    *testing.T
	addr string
}

// serve runs a build of the program on a directory, and waits until it has loaded.
func serve(t *testing.T, binary, dir string, flags ...string) *server {
	t.Helper()
	args := append([]string{"serve", "--listen", "none", "--redis-listen", "127.0.0.1:0", "--dir", dir}, flags...)
	s := &server{Process: testenv.Start(t, command(t, binary, args...)), t: t}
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

// contents lists each group with its settings, and each key with its expiry and value.
func (s *server) contents() string {
	s.t.Helper()
	var out strings.Builder
	for _, name := range texts(s.run("group", "list")) {
		fmt.Fprintf(&out, "group %q", name)
		fields := s.run("group", "info", name).Elems
		for _, setting := range []string{"index", "maxbytes", "maxkeys", "policy", "ttl", "priority"} {
			at := slices.IndexFunc(fields, func(field router.Reply) bool { return field.Text == setting })
			fmt.Fprintf(&out, " %s %s", setting, fields[at+1])
		}
		out.WriteString("\n")
		s.run("select", name)
		for _, key := range slices.Sorted(slices.Values(texts(s.run("keys", "*")))) {
			kind := s.run("type", key).Text
			fmt.Fprintf(&out, "  %q %s %s %s\n", key, kind, s.run("pexpiretime", key), s.value(key, kind))
		}
	}
	s.run("select", "0")
	return out.String()
}

func (s *server) value(key, kind string) string {
	s.t.Helper()
	switch kind {
	case "string":
		zeros := regexp.MustCompile(`(\\x00){8,}`)
		return zeros.ReplaceAllStringFunc(s.run("get", key).String(), func(run string) string { return fmt.Sprintf("<%d zeros>", len(run)/4) })
	case "list":
		return s.run("lrange", key, "0", "-1").String()
	case "set":
		return fmt.Sprintf("%q", slices.Sorted(slices.Values(texts(s.run("smembers", key)))))
	case "hash":
		pairs := slices.Chunk(texts(s.run("hgetall", key)), 2)
		return fmt.Sprintf("%q", slices.SortedFunc(pairs, slices.Compare))
	case "zset":
		var scored []string
		for pair := range slices.Chunk(texts(s.run("zrange", key, "0", "-1", "withscores")), 2) {
			scored = append(scored, fmt.Sprintf("%q=%v", pair[0], must(router.ParseFloat([]byte(pair[1])))))
		}
		return fmt.Sprint(scored)
	}
	return s.run("note", "list", key).String()
}

func texts(array router.Reply) (texts []string) {
	for _, element := range array.Elems {
		texts = append(texts, element.Text)
	}
	return texts
}

func (s *server) expectContents(want string) {
	s.t.Helper()
	got, wanted := strings.Split(s.contents(), "\n"), strings.Split(want, "\n")
	for i := range min(len(got), len(wanted)) {
		if got[i] != wanted[i] {
			s.t.Fatalf("line %d of the contents is\n%s\nand should be\n%s", i+1, got[i], wanted[i])
		}
	}
}

// moreWrites works on any of the fixtures, and changes the keys that they have.
const moreWrites = `append text " again"
hset hash:large more 1
lpush list:large more
sadd set:large more
zadd zset:large -1 more
note file notes more index
group add later maxkeys 5
select later
set k v
`
