package oracle

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/respmux/respmux/handlers/replication"
	"github.com/respmux/respmux/handlers/script"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/topology"
	"github.com/respmux/respmux/router"
)

// A cast is several clients of one server, and an operator who pauses it and changes
// its role. Unlike a party it cannot use a message as a fence, since a pause holds
// PUBLISH. It asks CLIENT LIST who is waiting.
type cast struct {
	t        *testing.T
	operator *topology.Node
	actors   []*actor
}

type actor struct {
	*testenv.Client
	id      string
	inbox   chan router.Reply
	waiting bool // for a reply
}

func newCast(t *testing.T, addr string, size int) *cast {
	c := &cast{t: t, operator: topology.Connect(t, addr)}
	for range size {
		c.actors = append(c.actors, c.newActor())
	}
	return c
}

func (c *cast) newActor() *actor {
	a := &actor{Client: testenv.Dial(c.t, c.operator.Addr), inbox: make(chan router.Reply, 1)}
	a.id = a.Do("client", "id").String()
	go func() {
		defer close(a.inbox)
		for reply, err := a.Read(); err == nil; reply, err = a.Read() {
			a.inbox <- reply
		}
	}()
	return a
}

func (c *cast) send(i int, words []string) {
	c.actors[i].Send(words...)
	c.actors[i].waiting = true
}

// sendPaused sends a command during a short pause of all commands, which Redis 7.0 does
// not let CLIENT UNPAUSE end. A slow machine can only make the reply later.
func (c *cast) sendPaused(i int, words []string) {
	const length, rounding = 20 * time.Millisecond, 2 * time.Millisecond
	began := time.Now()
	c.operator.Run(fmt.Sprintf("client pause %d all", length.Milliseconds()))
	c.send(i, words)
	a := c.actors[i]
	select {
	case reply := <-a.inbox:
		if reply.Err() == nil && time.Since(began) < length-rounding { // a refusal need not wait
			c.t.Fatalf("%s did not hold %s in a pause of all commands", c.operator.Addr, line(words))
		}
		a.inbox <- reply
	case <-time.After(length):
	}
	c.operator.Run("dbsize") // which waits for the end of the pause
}

var blockedClient = regexp.MustCompile(`(?m)^id=(\d+) .* flags=\w*b`)

// settle waits until each client has its reply or is held, and says which.
func (c *cast) settle() []string {
	outcomes := make([]string, len(c.actors))
	for quiet, deadline := 0, time.Now().Add(testenv.Patience); quiet < 2; quiet++ {
		held := map[string]bool{}
		for _, match := range blockedClient.FindAllStringSubmatch(c.operator.Do("client", "list").Text, -1) {
			held[match[1]] = true
		}
		for i, a := range c.actors {
			if a.waiting && held[a.id] {
				outcomes[i] = "(held)"
			} else if a.waiting {
				outcomes[i], quiet = c.receive(i), -1
			}
		}
		if time.Now().After(deadline) {
			c.t.Fatalf("a client of %s is neither answered nor held: %q", c.operator.Addr, outcomes)
		}
	}
	return outcomes
}

// receive takes client i's reply, if it has come. It replaces a client that a demotion
// has disconnected.
func (c *cast) receive(i int) string {
	a := c.actors[i]
	select {
	case reply, open := <-a.inbox:
		if !open {
			c.t.Fatalf("%s disconnected client %d without a reply", c.operator.Addr, i)
		}
		a.waiting = false
		if strings.HasPrefix(reply.Text, "UNBLOCKED") {
			<-a.inbox
			c.actors[i] = c.newActor()
		}
		return reply.String()
	case <-time.After(time.Millisecond):
		return "(no reply)"
	}
}

// roleLines are the commands of TestRandomPausesAndRoles. K is a key, and V a value.
// Lists and strings have keys of their own, L and K, so that most commands succeed.
var roleLines = []string{
	"multi", "multi", "multi", "exec", "exec", "exec", "exec", "exec", "discard", "watch K L", "unwatch", "nope", "get",
	"set K V", "set K V", "get K", "get K", "mget K K", "del K", "incr K", "getex K", "getdel K", "touch K", "ping", "dbsize",
	"expireat K 9999999999", "persist K", "rename K K", "copy K K db 1 replace", "flushdb", "publish news V", "spublish news V",
	"rpush L V", "rpush L V V", "lpop L", "lrange L 0 -1", "sort L", "sort_ro L", "lmove L L left right",
	"blpop L 0", "brpop L L 0", "blmove L L left right 0", "bzpopmin z 0", "zadd z V V",
	`eval "return 1" 0`,
	`eval "return redis.call('get', KEYS[1])" 1 K`,
	`eval "return redis.call('rpush', KEYS[1], ARGV[1])" 1 L V`,
	`eval "return redis.pcall('incr', KEYS[1])" 1 K`,
	`eval "return redis.call('publish', 'news', 1)" 0`,
	`eval "#!lua\nreturn redis.call('get', KEYS[1])" 1 K`,
	`eval "#!lua\nreturn redis.call('rpush', KEYS[1], ARGV[1])" 1 L V`,
	`eval "#!lua flags=no-writes\nreturn redis.call('get', KEYS[1])" 1 K`,
	`eval "#!lua flags=no-writes\nreturn redis.call('incr', KEYS[1])" 1 K`,
	`eval "#!lua flags=allow-oom\nreturn redis.call('incr', KEYS[1])" 1 K`,
	`eval_ro "return redis.call('get', KEYS[1])" 1 K`,
	`eval_ro "return redis.call('publish', 'news', 1)" 0`,
	`script load "return 2"`,
}

func drawRoleLine(t *testing.T, rng *rand.Rand) []string {
	words := testenv.Split(t, roleLines[rng.IntN(len(roleLines))])
	for i, word := range words {
		if choices, ok := map[string]string{"K": "ab", "L": "lm", "V": "123"}[word]; ok {
			words[i] = string(choices[rng.IntN(len(choices))])
		}
	}
	return words
}

// TestRandomPausesAndRoles interleaves clients' commands with pauses, demotions and
// promotions. After each step it compares who is held and each reply. Before and after
// each of the operator's orders it compares all keys.
func TestRandomPausesAndRoles(t *testing.T) {
	silent, err := net.Listen("tcp", "127.0.0.1:0") // a primary that never answers, so the data stays
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = silent.Close() })
	demote := "replicaof " + strings.Replace(silent.Addr().String(), ":", " ", 1)
	for seed := *seedFlag; seed < *seedFlag+max(*roundsFlag/10, 1); seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { playRoles(t, seed, demote) })
	}
}

func playRoles(t *testing.T, seed uint64, demote string) {
	const size, pause, unpause, promote = 5, "client pause 1000000 write", "client unpause", "replicaof no one"
	b := newBench(t, script.Plugin(script.Options{}), replication.Plugin(replication.Options{}))
	redis, ours := newCast(t, b.redis.Addr, size), newCast(t, b.ours.RedisAddr, size)
	redis.operator.Run("config set hz 500") // so that it soon notices the end of a pause
	rng := rand.New(rand.NewPCG(seed, 0))
	var history []string
	recent := func() string { return strings.Join(history[max(len(history)-40, 0):], "\n") }
	compareReplies := func() {
		if want, got := redis.settle(), ours.settle(); !slices.Equal(want, got) {
			t.Fatalf("%s\n  redis: %q\n   ours: %q", recent(), want, got)
		}
	}
	compareKeys := func() {
		if want, got := redis.operator.Contents(), ours.operator.Contents(); !maps.Equal(want, got) {
			t.Fatalf("%s\n  redis has %q\n    we have %q", recent(), want, got)
		}
	}
	paused := false
	operate := func(order string) {
		compareKeys()
		history = append(history, "operator> "+order)
		paused = order == pause || paused && order != unpause
		redis.operator.Expect(order, ours.operator.Do(strings.Fields(order)...).String())
		compareReplies()
		compareKeys()
	}

	orders := []string{pause, pause, unpause, unpause, demote, promote, promote}
	for range 2 * *stepsFlag {
		i := rng.IntN(size)
		if rng.IntN(10) == 0 || redis.actors[i].waiting && rng.IntN(4) == 0 {
			operate(orders[rng.IntN(len(orders))])
		}
		if redis.actors[i].waiting {
			continue
		}
		words := drawRoleLine(t, rng)
		send, note := (*cast).send, ""
		if !paused && rng.IntN(50) == 0 {
			send, note = (*cast).sendPaused, " (in a pause of all commands)"
		}
		history = append(history, fmt.Sprintf("%d> %s%s", i, line(words), note))
		send(redis, i, words)
		send(ours, i, words)
		compareReplies()
	}
	operate(promote)
	operate(unpause)
}
