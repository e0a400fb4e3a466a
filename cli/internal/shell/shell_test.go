package shell

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

func serve(t *testing.T) *testenv.Server {
	r := router.New()
	r.Install(handlers.Standard()...)
	r.Handle("visit :group :page<key> [by :n<int>] [quiet|loud]", func(c *router.Context) error { return c.ReplyOK() }, router.Summary("Count visits."))
	return testenv.Serve(t, r)
}

// A screen collects output that another goroutine writes.
type screen struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (s *screen) Write(b []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.Write(b)
}

// await waits for want, and forgets all up to its end.
func (s *screen) await(t *testing.T, want string) {
	t.Helper()
	testenv.Await(t, "the output "+want, func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		i := bytes.Index(s.text.Bytes(), []byte(want))
		if i >= 0 {
			s.text.Next(i + len(want))
		}
		return i >= 0
	})
}

func TestReadableReplies(t *testing.T) {
	for wire, want := range map[string]string{
		"$9\n\x1b[2J\"é\xff\t\n":                   `"\x1b[2J\"é\xff\t"`,
		"-ERR \x1b]0;\u009b\u202e\n":               `(error) ERR \x1b]0;\xc2\x9b\xe2\x80\xae`,
		"*4\n:1\n_\n*0\n*2\n,1.5\n#t\n":            "1) (integer) 1\n2) (nil)\n3) (empty array)\n4) 1) (double) 1.5\n   2) (true)",
		"%2\n$1\na\n:1\n$1\nb\n~1\n+x\n":           "1# \"a\" => (integer) 1\n2# \"b\" =>\n   1~ x",
		"=11\ntxt:a\nb\a\n\n":                      "a\nb\\a",
		">3\n$7\nmessage\n$4\nnews\n$2\nhi\n":      `(push) "message" "news" "hi"`,
		">2\n$10\ninvalidate\n*1\n$3\nkey\n_\n_\n": "1) \"invalidate\"\n2) 1) \"key\"",
	} {
		r, err := router.ReadReply(bufio.NewReader(strings.NewReader(strings.ReplaceAll(wire, "\n", "\r\n"))))
		if got := new(Options).render(r); err != nil || got != want+"\n" {
			t.Errorf("%q\n got: %q, %v\nwant: %q", wire, got, err, want)
		}
	}
}

func TestAQuotedValueReadsBack(t *testing.T) {
	var all []byte
	for c := range 256 {
		all = append(all, byte(c))
	}
	value := string(all) + `\x41é` + "\ufffd\u200b"
	if words, err := split(quote(value)); err != nil || !slices.Equal(words, []string{value}) {
		t.Errorf("got %q, %v", words, err)
	}
}

func TestPipes(t *testing.T) {
	addr := serve(t).RedisAddr
	for name, c := range map[string]struct {
		in, out, errs string
		err           error
	}{
		"as saved on Windows":    {in: "\ufeffset k 'a b'\r\n\r\n# note\r\nmget k none", out: "OK\na b\n\n"},
		"errors name their line": {in: "ping\nget\nget \"k\nping\n", out: "PONG\nPONG\n", errs: "line 2: ERR wrong|line 3: unbalanced", err: ErrRefused},
		"an error inside EXEC":   {in: "multi\nincrby k x\nexec\n", out: "OK\nQUEUED\nERR value is not an integer or out of range\n", err: ErrRefused},
		"an ended subscription":  {in: "subscribe a\nunsubscribe\nping\n", out: "subscribe\na\n1\nunsubscribe\na\n0\nPONG\n"},
		"the same in RESP2":      {in: "reset\nsubscribe a\nunsubscribe a\n", out: "RESET\nsubscribe\na\n1\nunsubscribe\na\n0\n"},
		"QUIT at the end":        {in: "quit\n", out: "OK\n"},
		"lines that end in CR":   {in: "# note\rping\r", errs: "line 1: a carriage return", err: ErrRefused},
	} {
		var out, errs strings.Builder
		err := Run(t.Context(), Options{Network: "tcp", Addr: addr, Raw: true, In: strings.NewReader(c.in), Out: &out, Err: &errs}, nil)
		missing := slices.ContainsFunc(strings.Split(c.errs, "|"), func(part string) bool { return !strings.Contains(errs.String(), part) })
		if !errors.Is(err, c.err) || out.String() != c.out || missing {
			t.Errorf("%s: got %q and %q, %v", name, &out, &errs, err)
		}
	}
}

func TestASubscriptionRunsUntilInterrupted(t *testing.T) {
	addr, out, done := serve(t).RedisAddr, new(screen), make(chan error)
	ctx, interrupt := context.WithCancel(t.Context())
	go func() {
		done <- Run(ctx, Options{Network: "tcp", Addr: addr, Out: out}, []string{"SUBSCRIBE", "a", "b"})
	}()
	out.await(t, `"b" (integer) 2`)
	testenv.Dial(t, addr).Expect("publish b hi", "1")
	out.await(t, `"message" "b" "hi"`)
	interrupt()
	if <-done != nil {
		t.Error("an interrupted subscription is a failure")
	}
}

func connect(t *testing.T, o Options) *client {
	t.Helper()
	c := &client{Options: o}
	if err := c.connect(t.Context()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.close)
	return c
}

func TestHintsAndCompletionComeFromTheServer(t *testing.T) {
	docs, err := connect(t, Options{Network: "tcp", Addr: serve(t).GroupAddr}).ask(t.Context(), "command", "docs")
	if err != nil {
		t.Fatal(err)
	}
	known := catalog{}
	known.add(docs)
	for line, want := range map[string]string{
		"VISIT": " group page [BY n] [QUIET|LOUD]", "visit g ": "page [BY n] [QUIET|LOUD]", "visit g by by ": "n [QUIET|LOUD]",
		"visit g p loud ": "[BY n]", "visit g p what ": "", "visit 'g": "", "nothing ": "",
		"mset g k ": "value [key value ...]", "group ": "add|bigkeys|drop|hitrates|hotkeys|incidents|info|list|set", "group drop ": "name",
	} {
		if got := known.hint(line); got != want {
			t.Errorf("the hint for %q is %q, want %q", line, got, want)
		}
	}
	for line, want := range map[string]string{"VIS": "visit", "group d": "drop", "visit g p ": "by loud quiet", "help visi": "visit"} {
		if got := strings.Join(known.complete(line), " "); got != want {
			t.Errorf("%q completes to %q, want %q", line, got, want)
		}
	}
}

func TestPrompt(t *testing.T) {
	addr, out, path := serve(t).RedisAddr, new(screen), filepath.Join(t.TempDir(), "history")
	in, keyboard := io.Pipe()
	c := connect(t, Options{Network: "tcp", Addr: addr, In: in, Out: out, History: path, Secret: []string{"echo"}})
	done := make(chan error)
	go func() { done <- newPrompt(t.Context(), c).run() }()
	press := func(keys, want string) {
		t.Helper()
		if _, err := io.WriteString(keyboard, keys); err != nil {
			t.Fatal(err)
		}
		out.await(t, want)
	}
	other := testenv.Dial(t, addr)

	press("visi\t", "\x1b[2mpage [BY n] [QUIET|LOUD]")
	press("\x03help visit\r", "Count visits.")
	press("select 3\r", "[3]> ")
	press("incr n\r", "(integer) 1")
	press("auth default hunter2\r", "OK")
	press("echo hunter2\r", `"hunter2"`)
	press("config set requirepass hunter2 nothing 1\r", "(error)")
	press("\x1b[A\r", "(integer) 2")
	press("auht hunter2\r", "unknown command")
	press("set k "+strings.Repeat("x", longestLine)+"\r", "not sent")

	press("blpop list 0\r", "blpop list 0\r\n")
	press("\x03", "(interrupted)")
	press("subscribe news\r", "(listening)> ")
	other.Expect("publish news hi", "1")
	out.await(t, `(push) "message" "news" "hi"`)
	press("\x03", "(stopped listening)")
	press("get n\r", `"2"`) // still in group 3
	press("exit\r", "exit")
	if <-done != nil {
		t.Error("leaving is a failure")
	}

	saved, _ := os.ReadFile(path)
	if want := "select 3\nincr n\nincr n\nblpop list 0\nsubscribe news\nget n\n"; string(saved) != want {
		t.Errorf("the history is %q, want %q", saved, want)
	}
	next := history{path: path}
	if err := next.load(); err != nil || next.At(0) != "get n" {
		t.Errorf("the next session has %q, %v", next.lines, err)
	}
}
