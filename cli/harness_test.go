package cli

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

const asProgram = "CLI_TEST_AS_PROGRAM"

// TestMain lets the test's binary be a user's program, for tests that need a process.
func TestMain(m *testing.M) {
	if os.Getenv(asProgram) != "" {
		Main(usersRouter())
	}
	m.Run()
}

// usersRouter has a route and a setting that the command line knows nothing of.
func usersRouter() *router.Router {
	r := router.New()
	r.Install(handlers.Standard()...)
	greeting := "hello"
	r.AddSetting(router.Setting{
		Name: "greet.word",
		Get:  func(*router.Host) string { return greeting },
		Set: func(_ *router.Host, value string) error {
			if value == "" {
				return errors.New("say something")
			}
			greeting = value
			return nil
		},
	})
	r.Handle("greet :group [loud|soft]", func(c *router.Context) error { return c.ReplyString(greeting) }, router.Summary("Say <hello>."))
	var hoard []byte
	r.Handle("heaplimit :hold<size>", func(c *router.Context) error {
		hoard = slices.Grow(hoard, int(c.Int("hold")))
		runtime.GC()
		return c.ReplyInt(debug.SetMemoryLimit(-1))
	})
	r.Handle("loadforever", func(c *router.Context) error {
		c.Host().BeginLoad()
		return c.ReplyOK()
	})
	r.Handle("hang", func(c *router.Context) error {
		c.Host().Logger().Info("hanging")
		select {}
	})
	return r
}

// run runs a line, such as "RESPMUX_X=1 serve --check", in this process.
func run(t *testing.T, line string) (out, errs string, status int) {
	t.Helper()
	var stdout, stderr strings.Builder
	p := &program{name: "app", router: usersRouter(), in: strings.NewReader(""), out: &stdout, err: &stderr}
	args := testenv.Split(t, line)
	for strings.Contains(args[0], "=") {
		p.environ, args = append(p.environ, args[0]), args[1:]
	}
	status = p.run(t.Context(), args)
	return stdout.String(), stderr.String(), status
}

func writeFile(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "app.toml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// A process is a running serve.
type process struct {
	*testenv.Process
	addr string // the first that it listens on
}

// start serves the Redis dialect on a free port, unless flags say otherwise.
func start(t *testing.T, flags string, environ ...string) process {
	t.Helper()
	cmd := exec.Command(os.Args[0], testenv.Split(t, "serve --listen none --redis-listen 127.0.0.1:0 "+flags)...)
	cmd.Env = append([]string{asProgram + "=1", "GORACE=atexit_sleep_ms=0"}, environ...)
	p := process{Process: testenv.Start(t, cmd)}
	p.await(t, "listening")
	p.addr = regexp.MustCompile(`"addr": ?"(.*?)"`).FindStringSubmatch(p.Output())[1]
	return p
}

func (p process) await(t *testing.T, logged string) {
	t.Helper()
	testenv.Await(t, logged, func() bool { return p.Exited() || strings.Contains(p.Output(), logged) })
	if !strings.Contains(p.Output(), logged) {
		t.Fatalf("the server ended:\n%s", p.Output())
	}
}

func (p process) signal(t *testing.T, sig syscall.Signal) {
	t.Helper()
	if err := p.Signal(sig); err != nil {
		t.Fatal(err)
	}
}

func (p process) stop(t *testing.T) {
	t.Helper()
	p.signal(t, syscall.SIGTERM)
	if err := p.Wait(t); err != nil {
		t.Fatalf("%v:\n%s", err, p.Output())
	}
}
