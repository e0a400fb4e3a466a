package oracle

// This file compares the families whose commands build on earlier ones: streams, HyperLogLog and geo.

import (
	"fmt"
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/respmux/respmux/handlers/replication"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/testenv/standard"
	"github.com/respmux/respmux/internal/e2e/topology"
	"github.com/respmux/respmux/router"
)

func (families) Sequences(h *hints) {
	h.skip("TestRandomSequences has them", "@stream", "@hyperloglog", "@geo")
	of74 := func(s *step) bool { return s.has("novalues") || s.has("withscore") }
	h.allow("the option is newer than this Redis", of74, "hscan")
	h.allow("the option is newer than this Redis, which gives any further word an error of its own", func(s *step) bool { return len(s.words) > 3 }, "zrank", "zrevrank")
	h.allowInfo("it has WITHSCORE, as in 7.2", "arity", "zrank", "zrevrank")
}

// A family is the templates of its commands. In one, {a|b} is a choice, and a word in capitals
// stands for a random one. Reads show all that a key holds.
type family struct {
	name, templates string
	reads           []string
}

func sequenceFamilies() []family {
	const area = "{fromlonlat LON LAT|frommember NAME} {byradius SIZE|bybox SIZE SIZE} {km|km|mi|m|ft}"
	return []family{
		{"stream", `
			xadd KEY {||nomkstream} {|||maxlen N|maxlen ~ N|maxlen = 200|minid ID|minid ~ ID limit N} {NEXT|NEXT|NEXT-*|ID} {f N|f NAME g N|NAME 1}
			xadd KEY NEXT f N
			xadd KEY NEXT f N
			xadd KEY {0-0|0-*|x|1-2-3|-|maxlen -1 *|maxlen 1 minid 1 *|limit 1 *|maxlen 1 limit 1 *|NEXT extra} f v
			xtrim KEY {maxlen|maxlen ~|maxlen =} {N|150|250} {|||limit N|limit 0|junk}
			xtrim KEY {minid|minid ~} {ID|0}
			xdel KEY ID {|ID|ID ID|x}
			xlen KEY
			{xrange|xrevrange} KEY {-|+|ID|(ID|N|(-|(0-0} {+|-|ID|(ID|N} {|count N|count 0|count -1}
			xread {|count N|count 0|noack} streams {KEY ID|KEY KEY 0 ID|KEY $|KEY >|KEY KEY 0}
			xsetid KEY {ID|NEXT} {||entriesadded 5000|entriesadded 1|maxdeletedid ID|entriesadded -1}
			xgroup create KEY GROUP {0|$|ID|+} {|mkstream|mkstream entriesread N|entriesread -2}
			xgroup setid KEY GROUP {0|$|ID} {|entriesread N}
			xgroup {createconsumer|createconsumer|delconsumer} KEY GROUP NAME
			xgroup destroy KEY {GROUP|none|none}
			xreadgroup group GROUP NAME {|count 2|count N} {|||noack} streams {KEY >|KEY >|KEY KEY > >|KEY $}
			xreadgroup group GROUP NAME count 3 streams KEY >
			xreadgroup group GROUP NAME {|count 2} streams KEY {0|ID}
			xack KEY GROUP ID ID {ID|ID|x}
			xpending KEY GROUP {||- + N|- + 9 NAME|(ID + 5|idle 0 - + 3|idle 999999999999999 - + 3|- +}
			xclaim KEY GROUP NAME {0|0|999999999999999|x} ID ID {|justid|force|force justid|retrycount N|idle 5|time 5|lastid ID|junk}
			xautoclaim KEY GROUP NAME {0|999999999999999} {-|ID|(ID} {|count 1|count N|count 0} {|justid}
			xinfo {stream KEY|stream KEY full|stream KEY full count 2|groups KEY|consumers KEY GROUP}
			copy KEY KEY {|||replace}`,
			[]string{"xrange KEY - +", "xpending KEY g1 - + 9999", "xpending KEY g2", "xinfo stream KEY"}},
		{"hyperloglog", `
			pfadd KEY {|NAME|N|NEXT|NEXT NEXT NEXT|MANY}
			pfadd KEY NEXT
			pfcount KEY {|KEY|KEY KEY}
			pfmerge KEY {|KEY|KEY KEY}
			{del KEY|exists KEY|exists KEY|exists KEY}
			pfadd plain NAME`,
			[]string{"pfcount KEY", "strlen KEY", "getrange KEY 16 -1"}},
		{"geo", `
			geoadd KEY {|||nx|xx|ch|xx ch|nx xx} LON LAT NAME LON LAT pN {|||200 0 x|1 2}
			geoadd KEY LON LAT pNEXT
			{geopos|geohash} KEY NAME pN
			geodist KEY NAME NAME {|km|mi|ft|x}
			geosearch KEY ` + area + ` {asc|desc|count N|asc count 1|any} {|withdist|withcoord withhash}
			geosearch KEY {frommember NAME|byradius 1 m} asc count 1 {withdist|byradius -1 m|bybox x 1 m}
			geosearchstore out KEY ` + area + ` {|count 3|withdist}
			{georadius|georadius_ro} KEY LON LAT SIZE km {asc|desc} {|withdist|store out}
			{georadiusbymember|georadiusbymember_ro} KEY NAME SIZE km asc {|withcoord|store out|storedist dists}`,
			[]string{"zrange KEY 0 -1 withscores", "zrange out 0 -1"}},
	}
}

// A filler fills in templates.
type filler struct {
	*rand.Rand
	next             int
	choice, variable *regexp.Regexp
}

func (f *filler) fill(template string) []string {
	text := f.choice.ReplaceAllStringFunc(template, func(choice string) string {
		options := strings.Split(choice[1:len(choice)-1], "|")
		return options[f.IntN(len(options))]
	})
	return strings.Fields(f.variable.ReplaceAllStringFunc(text, func(name string) string {
		switch name {
		case "NEXT":
			f.next++
			return strconv.Itoa(f.next)
		case "MANY":
			return strings.Join(f.fill(strings.Repeat("NEXT ", f.IntN(400))), " ")
		}
		return map[string]string{
			"KEY": "k" + strconv.Itoa(f.IntN(2)), "GROUP": "g" + strconv.Itoa(1+f.IntN(2)), "NAME": string(rune('a' + f.IntN(4))),
			"N": strconv.Itoa(1 + f.IntN(12)*f.IntN(12)), "ID": fmt.Sprint(max(f.next-f.IntN(10)*f.IntN(10), 0), "-", f.IntN(9)/8),
			"LON": fmt.Sprintf("%.5f", math.Mod(f.NormFloat64()*9+535, 360)-180), "LAT": fmt.Sprintf("%.5f", f.Float64()*60-20),
			"SIZE": strconv.Itoa(1 + f.IntN(60)*f.IntN(60)),
		}[name]
	}))
}

// comparableText leaves out of a reply what follows from a clock or from Redis's tree, and what is
// newer than this Redis.
func comparableText(command string, r router.Reply) string {
	var parts []string
	for i := 0; i < len(r.Elems); i++ {
		switch e := r.Elems[i]; {
		case command == "xinfo" && slices.Contains([]string{"radix-tree-keys", "radix-tree-nodes", "idle", "inactive", "seen-time", "active-time"}, e.Text):
			i++
		case command == "xinfo" && e.Int > 1e12, command == "xpending" && i == 2 && len(r.Elems) == 4 && r.Elems[3].Kind == router.KindInt:
		default:
			parts = append(parts, comparableText(command, e))
		}
	}
	if x, err := strconv.ParseFloat(strings.TrimPrefix(r.String(), "(double) "), 64); err == nil && strings.HasPrefix(r.String(), "(double) ") {
		return fmt.Sprintf("%.14f", x) // Redis gives a coordinate more digits than it has
	}
	if r.Elems == nil {
		return r.String()
	}
	return fmt.Sprint(r.Kind, parts)
}

func expectSame(t *testing.T, history []string, words []string, want *topology.Node, others ...*topology.Node) {
	t.Helper()
	expected := comparableText(words[0], want.Do(words...))
	for i, other := range others {
		if got := comparableText(words[0], other.Do(words...)); got != expected {
			t.Fatalf("after\n%s\n%.200s on server %d\n got: %.900s\nwant: %.900s", strings.Join(history[max(len(history)-6, 0):], "\n"), strings.Join(words, " "), i, got, expected)
		}
	}
}

func serveReplicating(t *testing.T) *topology.Node {
	r := standard.Router()
	r.Install(replication.Plugin(replication.Options{}))
	return topology.Connect(t, testenv.Serve(t, r).RedisAddr)
}

// TestRandomSequences sends both servers the same commands. Halfway, each gets replicas of both kinds,
// and at the end each restores what the other dumps.
func TestRandomSequences(t *testing.T) {
	for _, fam := range sequenceFamilies() {
		t.Run(fam.name, func(t *testing.T) {
			t.Parallel()
			redis, ours := topology.Connect(t, testenv.StartRedis(t, "--repl-diskless-sync-delay", "0").Addr), serveReplicating(t)
			ofOurs, ofRedis := []*topology.Node{serveReplicating(t), topology.Connect(t, testenv.StartRedis(t).Addr)}, serveReplicating(t)
			templates := strings.Split(strings.TrimSpace(fam.templates), "\n")
			f := &filler{Rand: rand.New(rand.NewPCG(*seedFlag, 0)), choice: regexp.MustCompile(`\{[^}]*\}`), variable: regexp.MustCompile(`[A-Z]+`)}
			expectSame(t, nil, []string{"set", "plain", "text"}, redis, ours)
			var history []string
			steps := 15 * *stepsFlag
			for step := range steps {
				if step == steps/2 {
					ofRedis.Follow(redis.Addr)
					for _, replica := range ofOurs {
						replica.Follow(ours.Addr)
						replica.AwaitOffset(ours)
					}
					ofRedis.AwaitOffset(redis)
					redis.Run("hello 3")
					ours.Run("hello 3")
				}
				words := f.fill(templates[f.IntN(len(templates))])
				expectSame(t, history, words, redis, ours)
				history = append(history, fmt.Sprintf("%.200s", strings.Join(words, " ")))
			}
			redis.Run("hello 2")
			ours.Run("hello 2")
			ofRedis.AwaitOffset(redis)
			for _, replica := range ofOurs {
				replica.AwaitOffset(ours)
			}
			for _, key := range []string{"k0", "k1"} {
				if dump := ours.Do("dump", key); !dump.IsNull() {
					ours.Do("restore", key+"-restored", "0", redis.Do("dump", key).Text)
					redis.Do("restore", key+"-restored", "0", dump.Text)
				}
				for _, read := range fam.reads {
					words := strings.Fields(strings.ReplaceAll(read, "KEY", key))
					expectSame(t, nil, words, redis, ours, ofOurs[0], ofOurs[1])
					if !strings.HasPrefix(read, "xpending KEY g1") { // Redis does not replicate a count of deliveries that a reread raised
						expectSame(t, nil, words, redis, ofRedis)
					}
					expectSame(t, nil, strings.Fields(strings.ReplaceAll(read, "KEY", key+"-restored")), redis, ours, ofOurs[0], ofOurs[1], ofRedis)
				}
			}
		})
	}
}
