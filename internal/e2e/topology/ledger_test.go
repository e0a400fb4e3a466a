package topology

// This file is the writers of TestFaultsLoseNoAcknowledgedUnit, and what they expect.

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

// journals is a custom type: entries, one after another.
var journals = &cache.ValueType[string]{
	Name:   "journal",
	Size:   func(j string) int { return len(j) },
	Encode: func(dst []byte, j string) []byte { return append(dst, j...) },
	Decode: func(data []byte) (string, error) { return string(data), nil },
	Apply:  func(j string, entry []byte) (string, error) { return j + string(entry), nil },
}

// installLedger adds a command that writes several keys, one of them a custom value.
func installLedger(r *router.Router) {
	r.AddValueType(journals)
	r.Handle("ledger.add :group :first<key> :journal<key> :last<key> :entry", func(c *router.Context) error {
		key, entry := c.Bytes("journal"), c.Bytes("entry")
		if _, err := c.Cache().Append(c.Bytes("first"), entry); err != nil {
			return err
		}
		var err error
		if c.Cache().Exists(key) {
			err = journals.Patch(c.Cache(), key, entry)
		} else {
			err = journals.Set(c.Cache(), key, string(entry))
		}
		if err != nil {
			return err
		}
		if _, err := c.Cache().Append(c.Bytes("last"), entry); err != nil {
			return err
		}
		return c.ReplyOK()
	}, router.Writes())
	r.Handle("ledger.get :group :journal<key>", func(c *router.Context) error {
		j, _, err := journals.Get(c.Cache(), c.Bytes("journal"))
		if err != nil {
			return err
		}
		return c.ReplyString(j)
	})
}

type unitKind string

const (
	transaction   unitKind = "transaction"
	acrossGroups  unitKind = "transaction across groups"
	legacyScript  unitKind = "legacy script"
	shebangScript unitKind = "shebang script"
	pluginCommand unitKind = "plugin command"
	largeRewrite  unitKind = "large rewrite"
	hugeScript    unitKind = "script with huge effects"
)

type outcome string

const (
	acknowledged outcome = "acknowledged"
	refused      outcome = "refused"
	unanswered   outcome = "unanswered"
)

// A unit appends its entry to its writer's keys "first" and "last". Between the two it
// writes others, which depend on its kind.
type unit struct {
	kind    unitKind
	entry   string // ends with a newline
	outcome outcome
	reply   string
}

const (
	otherGroup   = "2"  // where a transaction across groups goes
	largeRepeats = 6000 // of an entry, in a large value

	listScript = `redis.call('append', KEYS[1], ARGV[1])
		redis.call('rpush', KEYS[2], ARGV[1])
		return redis.call('append', KEYS[3], ARGV[1])`
	rewriteScript = `redis.call('append', KEYS[1], ARGV[1])
		local large = string.rep(ARGV[1], ARGV[2])
		for i = 1, 20 do
			redis.call('set', KEYS[2], i .. large)
			redis.call('copy', KEYS[2], KEYS[3], 'replace')
		end
		redis.call('set', KEYS[2], large)
		return redis.call('append', KEYS[4], ARGV[1])`
	// Its effects are too many to stay in memory, and each too small to be merged.
	hugePreamble = `local filler = string.rep('x', 3800)
		for i = 1, 4600 do redis.call('set', KEYS[4], filler) end
		redis.call('del', KEYS[4])
		`
)

// A writer is a client with keys of its own.
type writer struct {
	name, group string
	random      *rand.Rand
	conn        *testenv.Client // nil if it has to connect
	drawn       int
	units       []unit
}

func (w *writer) key(name string) string { return w.name + ":" + name }

func (w *writer) draw() unit {
	kinds := []unitKind{transaction, acrossGroups, legacyScript, shebangScript, pluginCommand}
	kind := kinds[w.random.IntN(len(kinds))]
	if w.random.IntN(60) == 0 {
		kind = largeRewrite
	}
	if w.random.IntN(2500) == 0 {
		kind = hugeScript
	}
	w.drawn++
	return unit{kind: kind, entry: fmt.Sprintf("%-31d\n", w.drawn), outcome: unanswered}
}

func (w *writer) commands(u unit) [][]string {
	first, list, last := w.key("first"), w.key("list"), w.key("last")
	switch u.kind {
	case transaction:
		return [][]string{{"multi"}, {"append", first, u.entry}, {"rpush", list, u.entry}, {"append", last, u.entry}, {"exec"}}
	case acrossGroups:
		return [][]string{
			{"multi"}, {"append", first, u.entry},
			{"select", otherGroup}, {"append", w.key("other"), u.entry}, {"select", w.group},
			{"append", last, u.entry}, {"exec"},
		}
	case legacyScript:
		return [][]string{{"eval", listScript, "3", first, list, last, u.entry}}
	case shebangScript:
		return [][]string{{"eval", "#!lua\n" + listScript, "3", first, list, last, u.entry}}
	case hugeScript:
		return [][]string{{"eval", hugePreamble + listScript, "4", first, list, last, w.key("scratch"), u.entry}}
	case pluginCommand:
		return [][]string{{"ledger.add", first, w.key("journal"), last, u.entry}}
	default:
		return [][]string{{"eval", rewriteScript, "4", first, w.key("large"), w.key("copy"), last, u.entry, fmt.Sprint(largeRepeats)}}
	}
}

// send sends a pipeline of units, and records what became of each. It reports whether
// the connection is still one to the primary.
func (w *writer) send(count int) bool {
	var commands [][]string
	for range count {
		u := w.draw()
		w.units = append(w.units, u)
		commands = append(commands, w.commands(u)...)
	}
	if w.conn.Write(commands...) != nil {
		return false
	}
	primary := true
	for i := len(w.units) - count; i < len(w.units); i++ {
		u := &w.units[i]
		var reply router.Reply
		for range w.commands(*u) {
			var err error
			reply, err = w.conn.Read()
			if err != nil {
				return false
			}
			if reply.Err() != nil && u.reply == "" {
				u.reply = reply.Text
			}
		}
		u.outcome = acknowledged
		if reply.Err() != nil {
			u.outcome = refused
		}
		primary = primary && !strings.Contains(u.reply, "READONLY")
	}
	return primary
}

// refusal returns the code of the error that refused a unit, if a fault explains it.
func (u unit) refusal() (string, bool) {
	for _, code := range []string{"OOM", "READONLY", "LOADING"} {
		if strings.Contains(u.reply, code+" ") {
			return code, true
		}
	}
	return "", false
}

// read returns what a server has in each of the writer's keys.
func (w *writer) read(n *Node) map[string]string {
	n.Run("select " + otherGroup)
	found := map[string]string{"other": n.Do("get", w.key("other")).Text}
	n.Run("select " + w.group)
	for _, name := range []string{"first", "last", "large", "copy", "scratch"} {
		found[name] = n.Do("get", w.key(name)).Text
	}
	found["journal"] = n.Do("ledger.get", w.key("journal")).Text
	var list strings.Builder
	for _, item := range n.Do("lrange", w.key("list"), "0", "-1").Elems {
		list.WriteString(item.Text)
	}
	found["list"] = list.String()
	return found
}

// check compares a server's keys with the writer's units. The key "first" says whether an
// unanswered unit ran, and the other keys must agree with it.
func (w *writer) check(n *Node) error {
	found := w.read(n)
	present := map[string]bool{}
	for entry := range strings.Lines(found["first"]) {
		present[entry] = true
	}
	want := map[string][]string{}
	for _, u := range w.units {
		if _, explained := u.refusal(); u.reply != "" && !explained {
			return fmt.Errorf("%s %s was answered with %s", u.kind, strings.TrimSpace(u.entry), u.reply)
		}
		if u.outcome != unanswered && present[u.entry] != (u.outcome == acknowledged) {
			return fmt.Errorf("%s %s was %s %s, but present is %v", u.kind, strings.TrimSpace(u.entry), u.outcome, u.reply, present[u.entry])
		}
		if !present[u.entry] {
			continue
		}
		middle := "list"
		switch u.kind {
		case acrossGroups:
			middle = "other"
		case pluginCommand:
			middle = "journal"
		case largeRewrite:
			middle, want["large"] = "large", nil
		}
		for _, name := range []string{"first", middle, "last"} {
			want[name] = append(want[name], u.entry)
		}
	}
	if want["large"] != nil {
		want["large"] = slices.Repeat(want["large"], largeRepeats)
		want["copy"] = append([]string{"20"}, want["large"]...)
	}
	for name, got := range found {
		if text := strings.Join(want[name], ""); got != text {
			return fmt.Errorf("a unit is torn, repeated or out of order: %s has %d bytes that end in %q, want %d that end in %q",
				w.key(name), len(got), got[max(len(got)-64, 0):], len(text), text[max(len(text)-64, 0):])
		}
	}
	return nil
}
