package routertest

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/respmux/respmux/router"
)

// Transcripts runs each file that matches glob as a subtest, against a router of
// its own. A transcript is a session as it would look in a terminal:
//
//	# A comment.
//	> set default greeting "hello world"
//	OK
//	@ advance 1.5s
//	@ dialect redis
//	ann> blpop jobs 0
//	bob> rpush jobs a
//	1
//	ann< ["jobs" "a"]
//
// A line "NAME> command" is sent by the client of that name, which may be empty.
// The lines after it must be all that any client then receives, in the form of
// [router.Reply.String], with "NAME< " before what goes to another client, and
// "(closed)" when the server disconnects one. In them, "..." matches any text.
//
// "@ dialect redis" and "@ dialect group" choose the dialect of the clients that
// have not spoken yet; it begins as group. "@ advance" moves the clock, and
// "@ close NAME" disconnects a client.
//
// With ROUTERTEST_UPDATE=1 in the environment, lines that differ are rewritten
// instead of failing the test.
func Transcripts(t *testing.T, glob string, newRouter func() *router.Router) {
	t.Helper()
	paths, err := filepath.Glob(glob)
	if err != nil || len(paths) == 0 {
		t.Fatalf("routertest: no transcript matches %q", glob)
	}
	for _, path := range paths {
		t.Run(strings.TrimSuffix(filepath.Base(path), filepath.Ext(path)), func(t *testing.T) {
			p := player{Server: New(t, newRouter()), named: map[string]*Client{}, gone: map[string]bool{}}
			p.play(path, os.Getenv("ROUTERTEST_UPDATE") != "")
		})
	}
}

type player struct {
	*Server
	dialect router.Dialect
	names   []string
	named   map[string]*Client
	gone    map[string]bool
}

func (p *player) play(path string, update bool) {
	lines, err := readLines(path)
	if err != nil {
		p.t.Fatal(err)
	}
	var rewritten []string
	for i := 0; i < len(lines); {
		line, number := lines[i], i+1
		rewritten = append(rewritten, line)
		i++
		if isRemark(line) {
			continue
		}
		start := i
		for i < len(lines) && !isRemark(lines[i]) && !isAction(lines[i]) {
			i++
		}
		if !isAction(line) {
			p.t.Fatalf("%s:%d: a reply must follow its command directly", path, number)
		}
		want, got := lines[start:i], p.act(line)
		if !matchLines(want, got) {
			if !update {
				p.t.Errorf("%s:%d: %s\n got: %s\nwant: %s", path, number, line, strings.Join(got, "\n      "), strings.Join(want, "\n      "))
			}
			want = got
		}
		rewritten = append(rewritten, want...)
	}
	if update {
		if err := os.WriteFile(path, []byte(strings.Join(rewritten, "\n")+"\n"), 0o644); err != nil {
			p.t.Fatal(err)
		}
	}
}

// readLines undoes what editors add: a byte-order mark, UTF-16, and white space at
// the ends of lines.
func readLines(path string) (lines []string, err error) {
	text, err := os.ReadFile(path)
	if err == nil {
		text, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), text)
	}
	for line := range strings.Lines(string(text)) {
		lines = append(lines, strings.TrimRight(line, " \t\r\n"))
	}
	return lines, err
}

func isRemark(line string) bool { return line == "" || line[0] == '#' }

func isAction(line string) bool {
	name, _, ok := strings.Cut(line, "> ")
	return strings.HasPrefix(line, "@ ") || ok && !strings.ContainsAny(name, ` "<`)
}

// act carries out one line, and returns what the clients then receive.
func (p *player) act(line string) []string {
	if directive, ok := strings.CutPrefix(line, "@ "); ok {
		p.direct(directive)
		return p.collect("")
	}
	name, command, _ := strings.Cut(line, "> ")
	if p.named[name] == nil {
		p.named[name], p.names = p.Connect(p.dialect), append(p.names, name)
	}
	p.named[name].Send(p.split(command)...)
	return p.collect(name)
}

func (p *player) direct(directive string) {
	verb, argument, _ := strings.Cut(directive, " ")
	d, err := time.ParseDuration(argument)
	switch {
	case directive == "dialect redis":
		p.dialect = router.RedisDialect
	case directive == "dialect group":
		p.dialect = router.GroupDialect
	case verb == "advance" && err == nil:
		p.Advance(d)
	case verb == "close" && p.named[argument] != nil:
		p.gone[argument] = true
		p.named[argument].Close()
	default:
		p.t.Fatalf("routertest: cannot carry out %q", "@ "+directive)
	}
}

// collect returns what the speaker has received, and then what the others have.
func (p *player) collect(speaker string) []string {
	lines := p.drain(speaker, "")
	for _, name := range p.names {
		lines = append(lines, p.drain(name, name+"< ")...)
	}
	return lines
}

func (p *player) drain(name, prefix string) (lines []string) {
	c := p.named[name]
	if c == nil {
		return nil
	}
	for reply, ok := c.Receive(); ok; reply, ok = c.Receive() {
		lines = append(lines, prefix+strings.TrimRight(reply.String(), " "))
	}
	if c.Closed() && !p.gone[name] {
		p.gone[name] = true
		lines = append(lines, prefix+"(closed)")
	}
	return lines
}

func matchLines(want, got []string) bool {
	if len(want) != len(got) {
		return false
	}
	for i := range want {
		if !matchLine(want[i], got[i]) {
			return false
		}
	}
	return true
}

func matchLine(want, got string) bool {
	parts := strings.Split(want, "...")
	if len(parts) == 1 {
		return want == got
	}
	got, ok := strings.CutPrefix(got, parts[0])
	for _, part := range parts[1 : len(parts)-1] {
		if ok {
			_, got, ok = strings.Cut(got, part)
		}
	}
	return ok && strings.HasSuffix(got, parts[len(parts)-1])
}
