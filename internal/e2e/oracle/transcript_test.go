package oracle

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
)

var spoken = regexp.MustCompile(`^([^ "<>]*)([<>]) (.*)$`)

func TestTranscripts(t *testing.T) {
	paths, err := filepath.Glob("../../../handlers/*/testdata/redis-*.txt")
	if err != nil {
		t.Fatal(err)
	}
	if len(paths) == 0 {
		t.Skip("no transcript is named redis-*.txt")
	}
	for _, path := range paths {
		if plugin := filepath.Base(filepath.Dir(filepath.Dir(path))); selected(*pluginsFlag, plugin) {
			t.Run(plugin+"/"+filepath.Base(path), func(t *testing.T) { replay(t, path) })
		}
	}
}

// A replayer plays a transcript over sockets. There silence cannot be observed,
// so each client reads just the lines that are meant for it: a reply that the
// transcript lacks shows as a mismatch in that client's next.
type replayer struct {
	t       *testing.T
	redis   *testenv.Redis
	control *testenv.Client
	clients map[string]*testenv.Client
}

func replay(t *testing.T, path string) {
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	p := replayer{t: t, redis: testenv.StartRedis(t, "--maxmemory", "256mb"), clients: map[string]*testenv.Client{}}
	p.control = testenv.Dial(t, p.redis.Addr)
	var speaker, command string
	inDialect := false
	lines := strings.Split(string(text), "\n")
	for i, l := range lines {
		m := spoken.FindStringSubmatch(l)
		leaver, leaves := strings.CutPrefix(l, "@ close ")
		switch {
		case l == "" || l[0] == '#':
		case l == "@ dialect redis":
			inDialect = true
		case leaves:
			p.disconnect(leaver)
		case strings.HasPrefix(l, "@ ") || !inDialect:
			t.Fatalf("%s:%d: Redis cannot play %q: begin with \"@ dialect redis\", or rename the file", path, i+1, l)
		case m != nil && m[2] == ">":
			speaker, command = m[1], l
			next := ""
			if i+1 < len(lines) {
				next = lines[i+1]
			}
			p.send(speaker, m[3], next == "" || next[0] == '#' || next[0] == '@' || spoken.MatchString(next))
		default:
			hearer, want := speaker, l
			if m != nil {
				hearer, want = m[1], m[3]
			}
			if got := p.receive(hearer); !matches(want, got) {
				t.Errorf("%s:%d: %s\nredis: %s\n file: %s", path, i+1, command, got, want)
			}
		}
	}
}

// send sends a command. If it is to get no reply, send waits until Redis has
// blocked it, so that the next client's command cannot come first.
func (p *replayer) send(name, command string, blocks bool) {
	if p.clients[name] == nil {
		p.clients[name] = testenv.Dial(p.t, p.redis.Addr)
	}
	p.changing("blocked_clients", blocks, func() { p.clients[name].Send(testenv.Split(p.t, command)...) })
}

func (p *replayer) disconnect(name string) {
	p.changing("connected_clients", true, p.clients[name].Close)
}

// changing calls act and, if wait is set, waits for a field of INFO to change.
func (p *replayer) changing(field string, wait bool, act func()) {
	if !wait {
		act()
		return
	}
	pattern := regexp.MustCompile(field + `:\d+`)
	read := func() string { return pattern.FindString(p.control.Do("info", "clients").Text) }
	was := read()
	act()
	testenv.Await(p.t, "a change in Redis's "+field, func() bool { return read() != was })
}

func (p *replayer) receive(name string) string {
	reply, err := p.clients[name].Read()
	if os.IsTimeout(err) {
		p.t.Fatalf("Redis sent client %q nothing", name)
	}
	if err != nil {
		return "(closed)"
	}
	return strings.TrimRight(reply.String(), " ")
}

func matches(want, got string) bool {
	pattern := strings.ReplaceAll(regexp.QuoteMeta(strings.TrimRight(want, " ")), `\.\.\.`, ".*")
	return regexp.MustCompile("(?s)^" + pattern + "$").MatchString(got)
}
