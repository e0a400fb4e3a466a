package oracle

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/respmux/respmux/handlers/script"
	"github.com/respmux/respmux/internal/e2e/topology"
	"github.com/respmux/respmux/router"
)

// The ways in which a round makes the servers full.
const (
	byFilling = iota
	byLowering
	byOneByte // maxmemory 1, at which the two must refuse the same units
	waysToFill
)

const fullDatabases = 3

// TestRandomFullServers runs seeded commands, transactions and scripts on servers that
// are full under noeviction. The two count memory differently, so each is held to its
// own replies: a unit is whole or absent, and nothing is evicted. The commands that
// Redis allows on a full server are compared as in TestRandomCommands.
func TestRandomFullServers(t *testing.T) {
	b := newBench(t, script.Plugin(script.Options{}))
	run := newRun(b, newBench(t))
	run.pool = slices.DeleteFunc(run.pool, func(c *command) bool { return !worksWhenFull(c) })
	if len(run.pool) == 0 {
		t.Skip("no command that works on a full server is selected")
	}
	defer run.findings.report(t)
	redis := &fullServer{Node: topology.Connect(t, b.redis.Addr), t: t, name: "Redis"}
	ours := &fullServer{Node: topology.Connect(t, b.ours.RedisAddr), t: t, name: "respmux"}
	for seed := *seedFlag; seed < *seedFlag+max(*roundsFlag/4, 1); seed++ {
		playFull(run, seed, redis, ours)
	}
	for _, s := range []*fullServer{redis, ours} {
		t.Logf("%s finished %d units and refused %d", s.name, s.finished, s.refused)
		if s.finished == 0 || s.refused == 0 {
			t.Errorf("%s must both finish and refuse units for the test to mean anything", s.name)
		}
	}
}

// worksWhenFull selects the commands on keys that Redis does not flag denyoom. SPOP is
// left out because its comparer adds members.
func worksWhenFull(c *command) bool {
	flags := texts(c.info.Elems[infoFlags])
	hasKeys := c.info.Elems[infoFirstKey].Int > 0 || slices.Contains(flags, "movablekeys")
	return hasKeys && (c.in("@write") || c.in("@read")) && !slices.Contains(flags, "denyoom") && c.name != "spop"
}

func playFull(run *run, seed uint64, redis, ours *fullServer) {
	r := &round{run: run, seed: seed, client: run.clients[seed%2], pinned: map[int64]bool{}}
	r.inspector.known = map[string]value{}
	g := newGen(r.hints, seed)
	way := int(seed % waysToFill)
	selectDB := []string{"select", strconv.Itoa(g.IntN(fullDatabases))}
	r.client.must(selectDB)
	r.inspector.must(selectDB)
	servers := []*fullServer{redis, ours}
	for _, s := range servers {
		s.begin(seed, way)
	}

	for i := range *stepsFlag {
		if g.chance(2) {
			u := drawUnit(g, i, way)
			redisRan, oursRan := redis.play(u), ours.play(u)
			// Redis 7.0 refuses to queue anything when it is full, but we always let memory be freed.
			mustRun := redisRan || u.onlyFrees() && u.shape == asTransaction
			if way == byOneByte && oursRan != mustRun {
				ours.fail(u, fmt.Sprintf("ran is %v, and on Redis %v", oursRan, redisRan))
			}
			continue
		}
		c := pick(g, r.pool)
		if g.chance(2) { // give the command something to work on
			typ, ok := typeFor(c)
			if !ok {
				typ = pick(g, valueTypes())
			}
			key := pick(g, keyNames.tame)
			r.client.must([]string{"config", "set", "maxmemory", "0"})
			r.send(r.shared["del"], literally("del", key))
			r.send(r.shared[typ.add], literally(g.fill(key, typ)...))
			for _, s := range servers {
				s.setLimit(s.limit)
			}
		}
		r.send(c, g.command(c))
	}

	for _, s := range servers {
		s.end()
	}
	r.finish()
}

// A fullServer is one of the two, with what it has said about each unit of the round.
type fullServer struct {
	*topology.Node
	t    *testing.T
	name string

	seed  uint64
	limit int
	units []playedUnit

	finished, refused int
}

type playedUnit struct {
	unit
	ran bool
}

func (s *fullServer) setLimit(limit int) {
	s.limit = limit
	s.Run(fmt.Sprint("config set maxmemory ", limit))
}

// begin stores the tickets that units remove, and makes the server full.
func (s *fullServer) begin(seed uint64, way int) {
	const room = 1 << 20
	s.seed, s.units = seed, nil
	s.Run("config set maxmemory-policy noeviction")
	s.setLimit(0)
	tickets := []string{"sadd", ticketsKey}
	for i := range *stepsFlag {
		for j := range maxParts {
			tickets = append(tickets, partName(i, j))
		}
	}
	for db := range fullDatabases {
		s.Run(fmt.Sprint("select ", db))
		s.Do(tickets...)
	}
	used, err := strconv.Atoi(s.Info()["used_memory"])
	if err != nil {
		s.t.Fatal(err)
	}

	switch way {
	case byFilling:
		s.setLimit(used + room)
		for _, size := range []int{32 << 10, 1 << 10} {
			for s.addBallast(size) {
				if len(s.units) > 10_000 {
					s.t.Fatalf("%s does not fill up", s.name)
				}
			}
		}
	case byLowering:
		for range 32 {
			s.addBallast(2 * room / 32)
		}
		s.setLimit(used + room/4)
	case byOneByte:
		s.addBallast(1 << 10)
		s.setLimit(1)
	}
}

// addBallast stores a string with a lifetime, which every other policy could evict.
func (s *fullServer) addBallast(size int) bool {
	n := len(s.units)
	key, text := fmt.Sprint("full:ballast:", n), strings.Repeat("b", size)
	p := part{words: []string{"set", key, text, "ex", "100000"}, probe: []string{"get", key}, mark: text}
	return s.send(unit{db: n % fullDatabases, shape: asCommand, parts: []part{p}})
}

// play runs a unit, and reports whether the server accepted it.
func (s *fullServer) play(u unit) bool {
	ran := s.send(u)
	if ran {
		s.finished++
	} else {
		s.refused++
	}
	return ran
}

func (s *fullServer) send(u unit) bool {
	s.Run(fmt.Sprint("select ", u.db))
	var last router.Reply
	outOfMemory := false
	for _, words := range u.commands() {
		last = s.Do(words...)
		outOfMemory = outOfMemory || last.Err() != nil && strings.Contains(last.Text, "OOM ")
	}
	ran := last.Err() == nil
	switch {
	case slices.ContainsFunc(last.Elems, func(r router.Reply) bool { return r.Err() != nil }):
		s.fail(u, "a part failed: "+last.String())
	case ran == outOfMemory:
		s.fail(u, "the reply is "+last.String())
	}
	s.units = append(s.units, playedUnit{u, ran})
	s.check(playedUnit{u, ran})
	return ran
}

// check fails unless the data has all of an accepted unit, or none of a refused one.
func (s *fullServer) check(u playedUnit) {
	s.Run(fmt.Sprint("select ", u.db))
	for i, p := range u.parts {
		if p.done(s.Do(p.probe...)) != u.ran {
			s.fail(u.unit, fmt.Sprintf("ran is %v by the reply, but not by part %d", u.ran, i))
		}
	}
}

// end checks every unit again, and leaves only the keys that the servers share.
func (s *fullServer) end() {
	for _, u := range s.units {
		s.check(u)
	}
	if evicted := s.Info()["evicted_keys"]; evicted != "0" {
		s.t.Fatalf("%s evicted %s keys (-seed %d -rounds 1)", s.name, evicted, s.seed)
	}
	for db := range fullDatabases {
		s.Run(fmt.Sprint("select ", db))
		keys := texts(s.Do("keys", "full:*"))
		if got := s.Do(append([]string{"del"}, keys...)...); got.Int != int64(len(keys)) {
			s.t.Fatalf("%s answered DEL of %d keys with %s", s.name, len(keys), got)
		}
	}
	s.setLimit(0)
}

func (s *fullServer) fail(u unit, problem string) {
	var lines []string
	for _, words := range u.commands() {
		lines = append(lines, "> "+clip(line(words), 0))
	}
	s.t.Fatalf("%s, in database %d with maxmemory %d (-seed %d -rounds 1): %s\n%s",
		s.name, u.db, s.limit, s.seed, problem, strings.Join(lines, "\n"))
}
