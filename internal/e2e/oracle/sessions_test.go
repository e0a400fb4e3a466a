package oracle

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/respmux/respmux/handlers/script"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

// A party is several clients of one server. They speak RESP3 and listen to the
// channel "fence", because a push reaches a client even while it is blocked or in
// a transaction: all that a step causes has arrived once the fence has.
type party struct {
	t       *testing.T
	usher   *testenv.Client
	clients []*testenv.Client
	ids     []string
	inboxes []chan router.Reply
}

func newParty(t *testing.T, addr string, size int) *party {
	p := &party{t: t, usher: testenv.Dial(t, addr)}
	for range size {
		c, inbox := testenv.Dial(t, addr), make(chan router.Reply, 1<<12)
		c.Do("hello", "3")
		p.ids = append(p.ids, c.Do("client", "id").String())
		c.Do("subscribe", "fence")
		p.clients, p.inboxes = append(p.clients, c), append(p.inboxes, inbox)
		go func() {
			defer close(inbox)
			for reply, err := c.Read(); err == nil; reply, err = c.Read() {
				inbox <- reply
			}
		}()
	}
	return p
}

// step has client i send a command, and returns what each client then receives.
func (p *party) step(i int, words []string) []string {
	received := make([][]string, len(p.clients))
	p.clients[i].Send(words...)
	for deadline, done := time.Now().Add(testenv.Patience), false; !done; {
		select {
		case reply := <-p.inboxes[i]:
			received[i] = append(received[i], reply.String())
			done = reply.Kind != router.KindPush || reply.Elems[0].Text == words[0]
		case <-time.After(time.Millisecond):
			done = p.waiting(i)
			if time.Now().After(deadline) {
				p.t.Fatalf("no reply to %s", line(words))
			}
		}
	}
	p.usher.Do("publish", "fence", "")
	all := make([]string, len(p.clients))
	for j, inbox := range p.inboxes {
		for reply := range inbox {
			if reply.String() == `(push) ["message" "fence" ""]` {
				break
			}
			received[j] = append(received[j], reply.String())
		}
		all[j] = strings.Join(received[j], " ")
	}
	return all
}

// waiting reports whether client i is blocked.
func (p *party) waiting(i int) bool {
	_, flags, _ := strings.Cut(p.usher.Do("client", "list", "id", p.ids[i]).Text, " flags=")
	flags, _, _ = strings.Cut(flags, " ")
	return strings.Contains(flags, "b")
}

// sessionLines are the commands of TestRandomSessions. K is a key, and V a value.
// None stores over a key of another type: Redis 7.0 then leaves its waiters asleep.
var sessionLines = []string{
	"multi", "multi", "multi", "exec", "exec", "exec", "exec", "discard", "watch K", "watch K K", "unwatch", "nope", "get",
	"set K V", "get K", "del K", "del K K", "incr K", "expire K 1000", "persist K", "rename K K", "copy K K replace", "set K V ex",
	"rpush K V", "rpush K V V", "lpush K V", "lpop K", "lrange K 0 -1", "lmove K K left right",
	"zadd K V V", "zadd K V V V V", "zpopmin K", "flushdb", "swapdb 0 1", "move K 1",
	"blpop K 0", "brpop K K 0", "blmove K K left right 0", "brpoplpush K K 0", "blmpop 0 2 K K left count 2",
	"bzpopmin K 0", "bzpopmax K K 0", "bzmpop 0 1 K max count 2", "blpop K -1",
	"eval \"return redis.call('rpush', KEYS[1], ARGV[1])\" 1 K V", "eval \"return {redis.pcall('blpop', KEYS[1], 0)}\" 1 K",
	"eval \"redis.call('del', KEYS[1]) return redis.pcall('zadd', KEYS[1], 1, ARGV[1])\" 1 K V",
}

// pubsubLines come from clients outside transactions. Redis sends a client its own
// message before the reply to PUBLISH, and respmux after, so client 0 alone
// publishes, and does not subscribe.
var pubsubLines = [2][]string{
	{"publish K V", "spublish K V", "pubsub numsub K K", "pubsub numpat", "pubsub shardnumsub K"},
	{"subscribe K", "unsubscribe K", "psubscribe [ab]", "punsubscribe [ab]", "ssubscribe K", "sunsubscribe K"},
}

// TestRandomSessions interleaves clients that use transactions, blocking pops,
// scripts and pub/sub, and compares all that each receives after each command.
func TestRandomSessions(t *testing.T) {
	const size = 4
	b := newBench(t, script.Plugin(script.Options{}))
	for seed := *seedFlag; seed < *seedFlag+max(*roundsFlag/8, 1); seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			redis, ours := newParty(t, b.redis.Addr, size), newParty(t, b.ours.RedisAddr, size)
			rng := rand.New(rand.NewPCG(seed, 0))
			var history []string
			var queueing [size]bool
			for range *stepsFlag {
				i, lines := rng.IntN(size), sessionLines
				if redis.waiting(i) {
					i = 0
				}
				if rng.IntN(8) == 0 && !queueing[i] {
					lines = pubsubLines[min(i, 1)]
				}
				words := testenv.Split(t, lines[rng.IntN(len(lines))])
				if i == 0 && words[0][0] == 'b' && !queueing[0] {
					continue // somebody must be left to wake the others
				}
				for j, word := range words {
					if choices, ok := map[string]string{"K": "abc", "V": "123"}[word]; ok {
						words[j] = string(choices[rng.IntN(3)])
					}
				}
				queueing[i] = words[0] == "multi" || queueing[i] && words[0] != "exec" && words[0] != "discard"
				history = append(history, fmt.Sprintf("%d> %s", i, line(words)))
				if want, got := redis.step(i, words), ours.step(i, words); !slices.Equal(want, got) {
					t.Fatalf("%s\n  redis: %q\n   ours: %q", strings.Join(history[max(len(history)-25, 0):], "\n"), want, got)
				}
			}
		})
		for _, addr := range []string{b.redis.Addr, b.ours.RedisAddr} {
			c := testenv.Dial(t, addr)
			testenv.Await(t, "the last party to leave", func() bool { return c.Do("pubsub", "numsub", "fence").Elems[1].Int == 0 })
			c.Expect("flushall", "OK")
		}
	}
}

// TestRandomNotifications compares the keyspace events of random writes.
func TestRandomNotifications(t *testing.T) {
	b := newBench(t)
	writes := slices.DeleteFunc(b.generated(), func(c *command) bool { return !c.in("@write") || c.name == "spop" })
	if len(writes) == 0 {
		t.Skip("no write is selected")
	}
	writer := b.connect([]string{"config", "set", "notify-keyspace-events", "EAn"})
	listener := b.connect([]string{"psubscribe", "*"})
	events := func(from, fence *testenv.Client) (seen []string) {
		fence.Do("publish", "fence", "")
		for e := from.Receive().Elems; e[2].Text != "fence"; e = from.Receive().Elems {
			if !strings.HasSuffix(e[2].Text, ":expired") { // which comes whenever a server gets round to it
				seen = append(seen, fmt.Sprintf("%s %q", strings.TrimPrefix(e[2].Text, "__keyevent"), e[3].Text))
			}
		}
		return seen
	}
	reported, compared := map[string]bool{}, 0
	g := newGen(b.hints, *seedFlag)
	for range int(*roundsFlag) * *stepsFlag / 8 {
		c := pick(g, writes)
		setup := [][]string{{"flushall"}}
		for _, key := range keyNames.tame {
			if typ, ok := typeFor(c); ok && !g.chance(3) {
				setup = append(setup, g.fill(key, typ))
			} else if g.chance(2) {
				setup = append(setup, g.fill(key, pick(g, valueTypes())))
			}
		}
		writer.both(setup...)
		events(listener.toRedis, writer.toRedis)
		events(listener.toOurs, writer.toOurs)
		words := g.command(c).words()
		r := writer.do(words...)
		want, got := events(listener.toRedis, writer.toRedis), events(listener.toOurs, writer.toOurs)
		if c.name == "bitfield" && len(got) == len(want)+1 && slices.ContainsFunc(r.redis.Elems, router.Reply.IsNull) {
			continue // we announce that the string has grown, and Redis does not
		}
		compared += len(want)
		if r.equal() && !slices.Equal(want, got) && !reported[c.name] {
			reported[c.name] = true
			t.Errorf("%s\n  redis: %s\n   ours: %s", line(words), want, got)
		}
	}
	if compared == 0 {
		t.Error("Redis sent no event")
	}
}
