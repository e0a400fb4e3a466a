package journal_test

import (
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/examples/bloom"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/handlers/internal/journal"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

// A mirror is a server, and another that is given its stream.
type mirror struct {
	*routertest.Server
	t       *testing.T
	copy    *routertest.Server
	applier *journal.Applier
	units   []journal.Unit
}

func newMirror(t *testing.T) *mirror {
	r := router.New()
	r.Install(append(handlers.Standard(), bloom.Plugin())...)
	// This gives a command a recipe that no reader knows, so its effects are recorded.
	r.Handle("plain :group *words", func(c *router.Context) error {
		unknown := func() cache.Recipe { return cache.Recipe{Words: [][]byte{[]byte("PLAIN")}} }
		return c.Cache().WithRecipe(unknown, func() error { return callWords(c) })
	}, router.Writes(), router.Yields(), router.Flags(router.IndirectKeys))
	return mirrorOf(t, r)
}

// mirrorOf gives the copy none of the standard commands, and routes of its own by some of their names.
func mirrorOf(t *testing.T, r *router.Router) *mirror {
	bare := router.New()
	bare.Install(bloom.Plugin())
	for _, name := range []string{"ping", "pfadd", "sunionstore", "sort"} {
		bare.Handle(name+" [*words]", (*router.Context).ReplyOK, router.Writes())
	}
	m := &mirror{Server: routertest.New(t, r), t: t, copy: routertest.New(t, bare)}
	m.applier = journal.NewApplier(m.copy.Host().Groups())
	journal.NewRecorder(m.Host(), t.TempDir(), func(u journal.Unit) {
		u.Bytes = slices.Clone(u.Bytes)
		m.units = append(m.units, u)
	}).Start()
	return m
}

// transact runs commands as one unit, checks the copy, and returns the unit.
func (m *mirror) transact(lines []string) (size int64, spooled bool) {
	m.t.Helper()
	m.Do("multi")
	for _, line := range lines {
		m.Do(strings.Fields(line)...)
	}
	if reply := m.Do("exec"); reply.Err() != nil {
		m.t.Fatal(reply)
	} else if i := slices.IndexFunc(reply.Elems, func(r router.Reply) bool { return r.Err() != nil }); i >= 0 && len(lines) < 100 {
		m.t.Fatal(lines[i], reply.Elems[i])
	}
	return m.check()
}

// check gives the copy what has been recorded, and compares the two.
func (m *mirror) check() (size int64, spooled bool) {
	m.t.Helper()
	pool := m.copy.Host().Groups().Pool()
	mode := pool.Mode()
	pool.SetMode(cache.Replay)
	for _, u := range m.units {
		var source io.Reader = strings.NewReader(string(u.Bytes))
		if u.Spool != nil {
			source, spooled = u.Spool.Reader(), true
			defer u.Spool.Close()
		}
		err := journal.ReadRuns(source, func(_ int64, commands []byte) error { return journal.EachCommand(commands, m.applier.Apply) })
		if err != nil {
			m.t.Fatal(err)
		}
		size += u.Size()
	}
	m.units = nil
	pool.SetMode(mode)
	m.copy.Do("ping") // which ends the copy's unit
	if here, there := contents(m.Host()), contents(m.copy.Host()); !slices.Equal(here, there) {
		m.t.Fatalf("%.60q\nwas copied as\n%.60q", here, there)
	}
	return size, spooled
}

func contents(h *router.Host) (keys []string) {
	pool := h.Groups().Pool()
	defer pool.SetMode(pool.Mode())
	pool.SetMode(cache.Replay) // which shows expired keys
	for _, g := range h.Groups().All() {
		g.Cache().Scan(0, 1<<30, func(it cache.Item) bool {
			var words []string
			for word := range it.Words() {
				words = append(words, string(word))
			}
			for member, score := range it.Scored() {
				words = append(words, fmt.Sprint(string(member), score))
			}
			if it.Type == cache.TypeSet || it.Type == cache.TypeHash {
				slices.Sort(words)
			}
			keys = append(keys, fmt.Sprintln(g.Index(), string(it.Key), it.Type, it.ExpiresAt)+strings.Join(words, " "))
			return true
		})
	}
	slices.Sort(keys)
	return keys
}

// sources makes a key of each type that has about 20 KB.
func sources() []string {
	var members, scored, fields []string
	for i := range 200 {
		member := fmt.Sprintf("%0100d", i)
		members, fields = append(members, member), append(fields, fmt.Sprint("f", i), member)
		scored = append(scored, []string{"-0", "inf", "-inf", "0.1", "1e300"}[i%5], member)
	}
	return []string{
		"setrange 0 string 20000 x", "rpush 0 list " + strings.Join(members, " "), "sadd 0 set " + strings.Join(members, " "),
		"zadd 0 zset " + strings.Join(scored, " "), "hset 0 hash " + strings.Join(fields, " "),
	}
}

func TestAUnitThatRewritesALargeValueRecordsItOnce(t *testing.T) {
	for _, line := range []string{"plain 0 bitop not d string", "plain 0 sort list alpha store d", "plain 0 sunionstore d set", "zunionstore 0 d 1 zset"} {
		m := newMirror(t)
		m.transact(sources())
		if size, _ := m.transact(slices.Repeat([]string{line}, 300)); size > 1200<<10 {
			t.Errorf("%s: %d bytes were recorded", line, size)
		}
	}
}

func TestAHugeUnitIsSpooled(t *testing.T) {
	m := newMirror(t)
	m.transact([]string{"setrange 0 k 4000000 x"})
	var lines []string
	for i := range 7 {
		lines = append(lines, fmt.Sprintf("plain 0 bitop not d%d k", i))
	}
	if size, spooled := m.transact(lines); !spooled || size > 29<<20 {
		t.Errorf("%d bytes were recorded; spooled: %t", size, spooled)
	}
}

func TestRewrittenKeysSurviveWhateverElseTheUnitDoes(t *testing.T) {
	large := strings.Repeat("v", 5000)
	lines := []string{
		"bitop 0 not K string", "sort 0 list alpha store K", "sunionstore 0 K set", "zunionstore 0 K 1 zset", "copy 0 hash K replace",
		"bitop D or K K K", "sunionstore D K K K", "sort D K alpha store K", "lmove D K K left right", "plain 0 sunionstore K set",
		"set D K " + large, "append D K " + large, "rpush D K " + large, "hset D K K " + large, "sadd D K " + large, "bf.add D K K",
		"set D K small", "del D K", "lpop D K", "spop D K 3", "zpopmin D K", "expire D K 100", "persist D K", "set D K " + large + " pxat 1",
		"rename D K K", "rename D K K", "copy D K K db D replace", "move D K D", "move D K D", "flushdb 1", "swapdb 1 2",
	}
	for seed := range uint64(12) {
		m, random := newMirror(t), rand.New(rand.NewPCG(seed, 0))
		m.transact(append(sources(), "setrange 0 pad 1100000 x"))
		unit := []string{"plain 0 bitop not pad pad"} // after which keys are rewritten
		for range 400 {
			words := strings.Fields(lines[random.IntN(len(lines))])
			for i, word := range words {
				if choices, ok := map[string]string{"K": "abcd", "D": "0012"}[word]; ok {
					words[i] = string(choices[random.IntN(4)])
				}
			}
			unit = append(unit, strings.Join(words, " "))
		}
		m.transact(unit)
	}
}
