package oracle

import (
	"flag"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

var (
	pluginsFlag  = flag.String("plugins", "", "test only these plugins, separated by commas")
	commandsFlag = flag.String("commands", "", "test only these commands, separated by commas")
	seedFlag     = flag.Uint64("seed", 1, "seed of the first round; each round has the next")
	roundsFlag   = flag.Uint64("rounds", defaultRounds, "number of rounds, each on empty servers")
	stepsFlag    = flag.Int("steps", 200, "number of commands in a round")
)

func selected(list, name string) bool {
	return list == "" || slices.Contains(strings.Split(list, ","), name)
}

// The places of facts in a reply of COMMAND INFO.
const (
	infoArity      = 1
	infoFlags      = 2
	infoFirstKey   = 3 // then the last key, and the step
	infoCategories = 6
)

// A command is one that both servers know.
type command struct {
	name   string
	routes []*router.Route
	info   router.Reply // Redis's
}

func (c *command) plugin() string { return c.routes[0].Plugin() }

func (c *command) in(category string) bool {
	return slices.Contains(texts(c.info.Elems[infoCategories]), category)
}

// A bench is the two servers, and what they have in common.
type bench struct {
	t        *testing.T
	hints    *hints
	redis    *testenv.Redis
	ours     *testenv.Server
	shared   map[string]*command
	commands []*command // those that the flags select, by name
}

// newBench starts both servers. Ours has the standard plugins, and then extras.
func newBench(t *testing.T, extras ...router.Plugin) *bench {
	r := router.New()
	r.Install(handlers.Standard()...)
	r.Install(extras...)
	b := &bench{t: t, hints: loadHints(), shared: map[string]*command{}}
	b.redis = testenv.StartRedis(t, "--maxmemory", "256mb")
	b.ours = testenv.Serve(t, r)
	redis := testenv.Dial(t, b.redis.Addr)
	for _, route := range r.Routes() {
		name := route.Name()
		if info := redis.Do("command", "info", name).Elems[0]; !info.IsNull() {
			if b.shared[name] == nil {
				b.shared[name] = &command{name: name, info: info}
			}
			b.shared[name].routes = append(b.shared[name].routes, route)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(b.shared)) {
		if c := b.shared[name]; selected(*pluginsFlag, c.plugin()) && selected(*commandsFlag, name) {
			b.commands = append(b.commands, c)
		}
	}
	if len(b.commands) == 0 {
		t.Fatal("the flags select no command")
	}
	return b
}

// generated returns the selected commands that no hint skips.
func (b *bench) generated() []*command {
	return slices.DeleteFunc(slices.Clone(b.commands), b.hints.skips)
}

// A pair is a connection to each server.
type pair struct {
	*bench
	toRedis, toOurs *testenv.Client
}

// replies are the answers to one command.
type replies struct{ redis, ours router.Reply }

func (r replies) equal() bool { return equal(r.redis, r.ours) }

func (b *bench) connect(setup ...[]string) pair {
	p := pair{b, testenv.Dial(b.t, b.redis.Addr), testenv.Dial(b.t, b.ours.RedisAddr)}
	p.must(setup...)
	return p
}

// both sends the commands to both servers, as a pipeline.
func (p pair) both(commands ...[]string) []replies {
	if len(commands) == 0 {
		return nil
	}
	check := func(server string, words []string, err error) {
		if err != nil {
			p.t.Fatalf("%s did not answer %s: %v", server, line(words), err)
		}
	}
	check("Redis", commands[0], p.toRedis.Write(commands...))
	check("respmux", commands[0], p.toOurs.Write(commands...))
	all := make([]replies, len(commands))
	for i, words := range commands {
		var err error
		all[i].redis, err = p.toRedis.Read()
		check("Redis", words, err)
		all[i].ours, err = p.toOurs.Read()
		check("respmux", words, err)
	}
	return all
}

func (p pair) do(words ...string) replies { return p.both(words)[0] }

// must is like both, for commands that the test itself depends on.
func (p pair) must(commands ...[]string) []replies {
	all := p.both(commands...)
	for i, r := range all {
		if r.redis.Err() != nil || r.ours.Err() != nil {
			p.t.Fatalf("%s\n  redis: %s\n   ours: %s", line(commands[i]), r.redis, r.ours)
		}
	}
	return all
}
