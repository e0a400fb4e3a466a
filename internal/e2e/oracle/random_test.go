package oracle

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/respmux/respmux/router"
)

func TestRandomCommands(t *testing.T) {
	run := newRun(newBench(t), newBench(t))
	if len(run.pool) == 0 {
		t.Skip("hints skip every selected command")
	}
	defer run.findings.report(t) // also if a server stops answering
	for seed := *seedFlag; seed < *seedFlag+*roundsFlag; seed++ {
		run.play(seed, *stepsFlag)
	}
	for _, c := range run.pool {
		if run.sent[c.name] >= 50 && run.succeeded[c.name] == 0 && c.name != "object|freq" {
			t.Errorf("Redis refused all %d tries at %s: it needs a hint", run.sent[c.name], c.name)
		}
	}
	t.Logf("%d steps over %d commands; differences allowed: %v", run.steps, len(run.sent), run.excused)
}

// A run is all the rounds.
type run struct {
	hints     *hints
	shared    map[string]*command
	pool      []*command
	clients   [2]pair // in RESP2 and RESP3
	inspector inspector
	scratch   pair // to servers of its own, for experiments
	findings  findings

	steps                    int
	sent, succeeded, excused map[string]int
}

func newRun(b, scratch *bench) *run {
	hello := []string{"hello", "3"}
	return &run{
		hints: b.hints, shared: b.shared, pool: b.generated(),
		clients: [2]pair{b.connect(), b.connect(hello)}, inspector: inspector{pair: b.connect(hello)}, scratch: scratch.connect(),
		findings: findings{}, sent: map[string]int{}, succeeded: map[string]int{}, excused: map[string]int{},
	}
}

// A round is one sequence of commands, from empty servers.
type round struct {
	*run
	seed   uint64
	client pair
	pinned map[int64]bool // the expiry times that the servers share exactly

	sortedAZSet bool // which Redis converts to a skip list first
}

func (r *round) resp3() bool { return r.seed%2 == 1 }

func (run *run) play(seed uint64, steps int) {
	r := &round{run: run, seed: seed, client: run.clients[seed%2], pinned: map[int64]bool{}}
	r.inspector.known = map[string]value{}
	g := newGen(r.hints, seed)

	// Most rounds favour one plugin and its type, or few commands would succeed.
	favoured, types := r.pool, valueTypes()
	if like := pick(g, r.pool); !g.chance(5) {
		favoured = slices.DeleteFunc(slices.Clone(r.pool), func(c *command) bool { return c.plugin() != like.plugin() })
		if typ, ok := typeFor(like); ok {
			types = append(types, slices.Repeat([]valueType{typ}, 20)...)
		}
	}
	for i := range steps {
		if i < 3 || g.chance(10) {
			key, typ := pick(g, keyNames.tame), pick(g, types)
			if c := r.shared[typ.add]; c != nil {
				r.send(r.shared["del"], literally("del", key))
				r.send(c, literally(g.fill(key, typ)...))
			}
		}
		c := pick(g, favoured)
		if g.chance(6) {
			c = pick(g, r.pool)
		}
		r.send(c, g.command(c))
	}
	r.finish()
}

func literally(words ...string) (d draft) {
	for _, text := range words {
		d = append(d, word{text: text, tame: text})
	}
	return d
}

func (r *round) newStep(name string, words []string) *step {
	return &step{round: r, name: name, words: words, began: time.Now(), prior: maps.Clone(r.inspector.known)}
}

// send runs one command on both servers, and records how they differ.
func (r *round) send(c *command, d draft) {
	s := r.newStep(c.name, d.words())
	s.replies = r.client.do(s.words...)
	r.steps++
	if strings.HasPrefix(c.name, "sort") && len(s.words) > 1 && s.before(s.words[1]).typ.name == "zset" {
		r.sortedAZSet = true
	}
	r.sent[c.name]++
	if s.redis.Err() == nil {
		r.succeeded[c.name]++
	}

	agreed := s.equal()
	if compare := r.hints.comparers[c.name]; compare != nil && !s.failed() {
		agreed = compare(s)
	}
	var mismatches []mismatch
	if c.in("@write") {
		mismatches = r.inspector.inspect(s, s.touched(c))
	}
	if agreed && mismatches == nil {
		return
	}
	bothFailed := s.redis.Kind == router.KindError && s.ours.Kind == router.KindError
	switch reason := r.hints.excuse(s); {
	case reason != "":
		r.excused[reason]++
	case agreed:
		r.findings.add(s, &mismatches[0])
	case bothFailed && mismatches == nil && s.bothFaultsReal(c, d):
		r.excused["another of several faults"]++
	default:
		r.findings.add(s, nil)
	}
}

// named returns the words that may be keys. In a spoilt command any may be, but
// the only long commands are those that fill one key.
func (s *step) named() []string {
	words := s.words[1:]
	if len(words) > 16 {
		words = words[:8]
	}
	return slices.Compact(slices.Sorted(slices.Values(words)))
}

// touched returns the keys that a write may have changed.
func (s *step) touched(c *command) []string {
	if c.info.Elems[infoFirstKey].Int == 0 && c.in("@keyspace") {
		return s.allKeys()
	}
	return s.named()
}

func (s *step) allKeys() []string {
	listed := s.inspector.do("keys", "*")
	keys := slices.Concat(texts(listed.redis), texts(listed.ours), slices.Collect(maps.Keys(s.prior)))
	return slices.Compact(slices.Sorted(slices.Values(keys)))
}

// finish compares every key in every database that commands name, and empties them.
func (r *round) finish() {
	for db := lastDatabase; db >= 0; db-- {
		s := r.newStep(fmt.Sprint("the end of a round, in database ", db), []string{"select", strconv.Itoa(db)})
		r.inspector.must(s.words)
		for _, m := range r.inspector.inspect(s, s.allKeys()) {
			r.findings.add(s, &m)
		}
		r.inspector.must([]string{"flushdb"})
	}
}

const lastDatabase = 15
