package tenants

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/handlers/persist"
	"github.com/respmux/respmux/handlers/replication"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/topology"
	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/router"
)

var (
	seedFlag = flag.Uint64("seed", 1, "seed of the first run with forced parks; each run has the next")
	runsFlag = flag.Uint64("runs", 2, "number of such runs, each on new servers")
)

const (
	banks      = 3
	clients    = 6
	operations = 150
)

// The model is two accounts in each bank, which is a group. All of them add up to zero.
type accounts [2 * banks]int64

func bankOf(account int) string { return "bank" + strconv.Itoa(account/2) }
func keyOf(account int) string  { return "account" + strconv.Itoa(account%2) }

// A transfer moves an amount, which may be zero, and sees both accounts afterwards.
type transfer struct {
	from, to int
	amount   int64
}

func model() porcupine.Model {
	return porcupine.Model{
		Init: func() any { return accounts{} },
		Step: func(state, input, output any) (bool, any) {
			next, op := state.(accounts), input.(transfer)
			next[op.from] -= op.amount
			next[op.to] += op.amount
			return output == [2]int64{next[op.from], next[op.to]}, next
		},
	}
}

// transferInGo does a transfer that names its accounts by number.
func transferInGo(h *router.Host, op transfer, between func()) (seen [2]int64, err error) {
	for i, account := range []int{op.from, op.to} {
		g, _ := h.Groups().Find(bankOf(account))
		if seen[i], err = g.Cache().IncrBy([]byte(keyOf(account)), op.amount*int64(2*i-1)); err != nil {
			break
		}
		between()
	}
	return seen, err
}

// bankPlugin has a transfer that yields, one that does not, and a timer that audits and writes.
func bankPlugin(t *testing.T, auditing *atomic.Bool) router.PluginFunc {
	handle := func(c *router.Context) error {
		seen, err := transferInGo(c.Host(), transfer{int(c.Int("from")), int(c.Int("to")), c.Int("amount")}, c.Yield)
		if err != nil {
			return err
		}
		c.Reply().Array(2)
		c.Reply().Int(seen[0])
		c.Reply().Int(seen[1])
		return nil
	}
	return func(r *router.Router) {
		r.Handle("transfer.whole :from<int> :to<int> :amount<int>", handle, router.Writes())
		r.Handle("transfer.yielding :from<int> :to<int> :amount<int>", handle, router.Writes(), router.Yields(), router.Flags(router.CrossesGroups))
		r.Every(5*time.Millisecond, func(h *router.Host) {
			if !auditing.Load() {
				return
			}
			var sum int64
			for bank := range banks {
				seen, _ := transferInGo(h, transfer{2 * bank, 2*bank + 1, 0}, func() {})
				sum += seen[0] + seen[1]
			}
			if sum != 0 {
				t.Errorf("a timer saw the accounts add up to %d", sum)
			}
		})
	}
}

// A teller is one client. It is an administrator on one connection, and a tenant on the others.
type teller struct {
	random  *rand.Rand
	server  *testenv.Server
	admin   *topology.Node
	tenants [banks]*topology.Node
}

const transferScript = `
	local first = redis.call('decrby', KEYS[1], ARGV[1])
	for i = 1, 5 do redis.call('rpush', 'trail', first) end
	redis.call('ltrim', 'trail', -20, -1)
	if ARGV[2] then redis.call('select', ARGV[2]) end
	return {first, redis.call('incrby', KEYS[2], ARGV[1])}`

// perform does a transfer in one of the ways there are.
func (tl *teller) perform(op transfer) (seen [2]int64, err error) {
	amount, from, to := strconv.FormatInt(op.amount, 10), keyOf(op.from), keyOf(op.to)
	conn, commands, selectSecond := tl.admin, [][]string{{"select", bankOf(op.from)}}, []string{"select", bankOf(op.to)}
	script := []string{"eval", transferScript, "2", from, to, amount, bankOf(op.to)}
	if op.from/2 == op.to/2 {
		conn, script = tl.tenants[op.from/2], script[:len(script)-1]
	}
	switch way := tl.random.IntN(12); way {
	case 0:
		return seen, tl.server.Update(context.Background(), func(h *router.Host) (err error) {
			seen, err = transferInGo(h, op, func() {})
			return err
		})
	case 1, 2, 3:
		name := []string{"transfer.whole", "transfer.yielding"}[way/2]
		conn, commands = tl.admin, [][]string{{name, strconv.Itoa(op.from), strconv.Itoa(op.to), amount}}
	case 4, 5, 6, 7:
		commands = append(commands, script)
	default:
		commands = append(commands, []string{"multi"}, []string{"decrby", from, amount}, tl.filler(), selectSecond, tl.filler(), []string{"incrby", to, amount}, []string{"exec"})
	}
	reply, err := exchange(conn, commands)
	if err != nil {
		return seen, err
	}
	if len(reply.Elems) < 2 {
		return seen, fmt.Errorf("%.100q got %s", commands, reply)
	}
	return [2]int64{reply.Elems[0].Int, reply.Elems[len(reply.Elems)-1].Int}, nil
}

// filler returns a command on keys that the model leaves out. Its result depends on their order.
func (tl *teller) filler() []string {
	lines := []string{
		"sadd s@ #", "spop s@ 7", "sunionstore s@ s@ s@", "copy s@ s@x replace", "sort s@ store l@", "rpush l@ #", "lpop l@ 30",
		"zadd z@ @,#", "zunionstore z@ 2 z@ s@", "zpopmin z@ 9", "set brief@ v px 2", "pexpire s@ 3", "append brief@ x", "del l@ z@",
		"xadd x@ maxlen 9 * #,v", "xgroup create x@ g 0", "xreadgroup group g c count 2 streams x@ >", "pfadd h@ #",
		"publish news @", "keys *", "set big@ BIG", "mset junk@#,v",
	}
	line := lines[tl.random.IntN(len(lines))]
	for strings.Contains(line, "@") {
		line = strings.Replace(line, "@", strconv.Itoa(tl.random.IntN(3)), 1)
	}
	return expand(line, 1+tl.random.IntN(40))
}

// disturb does something to the server or to groups that the model leaves out.
func (tl *teller) disturb() error {
	choices := [][]string{
		{"bgsave"}, {"group", "add", "brief", "isolated", "yes"}, {"group", "drop", "brief"}, {"swapdb", "1", "small"}, {"flushdb"},
		{"move", "s0", "1"}, {"copy", "l1", "l0", "db", "small", "replace"}, {"blpop", "l0", "0.002"}, {"info"}, {"client", "pause", "1", "write"},
	}
	group := []string{"1", "small", "small", "brief"}[tl.random.IntN(4)]
	_, err := exchange(tl.admin, [][]string{{"select", "1"}, {"select", group}, tl.filler(), tl.filler(), choices[tl.random.IntN(len(choices))]})
	return err
}

// exchange sends commands together, and returns the last reply.
func exchange(n *topology.Node, commands [][]string) (reply router.Reply, err error) {
	err = n.Write(commands...)
	for range commands {
		if err == nil {
			reply, err = n.Read()
		}
	}
	return reply, err
}

func (tl *teller) work(t *testing.T, id int, start time.Time) (history []porcupine.Operation) {
	for range operations {
		op := transfer{from: tl.random.IntN(2 * banks), amount: tl.random.Int64N(1000)}
		op.to = op.from ^ 1
		if tl.random.IntN(3) == 0 {
			op.to = (op.from + 1 + tl.random.IntN(2*banks-1)) % (2 * banks)
		}
		call := int64(time.Since(start))
		seen, err := tl.perform(op)
		history = append(history, porcupine.Operation{ClientId: id, Input: op, Output: seen, Call: call, Return: int64(time.Since(start))})
		if err == nil && tl.random.IntN(3) == 0 {
			err = tl.disturb()
		}
		if err != nil {
			t.Error(err)
			break
		}
	}
	return history
}

// TestForcedParksKeepEveryUnitAtomic parks each command at every safe point. A deadlock shows as
// a read that times out. The seed fixes each client's commands, but not how they interleave:
//
//	go test ./internal/e2e/tenants -run ForcedParks -seed 7 -runs 100
func TestForcedParksKeepEveryUnitAtomic(t *testing.T) {
	t.Parallel()
	for seed := *seedFlag; seed < *seedFlag+*runsFlag; seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { runWithForcedParks(t, seed) })
	}
}

func serveParking(t *testing.T, dir string, more ...router.Plugin) (*testenv.Server, *topology.Node) {
	r := newRouter(append(more, persist.Plugin(persist.Options{Dir: dir}), replication.Plugin(replication.Options{}))...)
	srv := testenv.Serve(t, r, private.Of[respmux.Server]().ParkAlways())
	n := topology.Connect(t, srv.RedisAddr)
	n.AwaitInfo("loading", "0")
	return srv, n
}

func runWithForcedParks(t *testing.T, seed uint64) {
	var auditing atomic.Bool
	dir := t.TempDir()
	srv, primary := serveParking(t, dir, bankPlugin(t, &auditing))
	_, early := serveParking(t, t.TempDir())
	_, late := serveParking(t, t.TempDir())
	early.Follow(primary.Addr)
	primary.Run("group add small maxbytes 100kb maxkeys 30 policy lru", "config set notify-keyspace-events KEA")
	for bank := range banks {
		primary.Run(recipe(bankOf(2 * bank))...)
	}
	auditing.Store(true)

	var all sync.WaitGroup
	histories, start := make([][]porcupine.Operation, clients), time.Now()
	for id := range clients {
		tl := &teller{random: rand.New(rand.NewPCG(seed, uint64(id))), server: srv, admin: topology.Connect(t, primary.Addr)}
		for bank := range banks {
			tl.tenants[bank] = login(t, primary.Addr, bankOf(2*bank))
		}
		all.Go(func() { histories[id] = tl.work(t, id, start) })
	}
	late.Follow(primary.Addr)
	all.Wait()
	auditing.Store(false)
	if t.Failed() {
		return
	}

	history := slices.Concat(histories...)
	if !porcupine.CheckOperations(model(), history) {
		t.Error("the history is not linearizable")
	}
	history[0].Output = [2]int64{1 << 60}
	if porcupine.CheckOperations(model(), history) {
		t.Error("the check passed a balance that never was")
	}
	if groupInfo(t, primary.Do("group", "info", "bank0"), "long_commands") == 0 || primary.Info()["evicted_keys"] == "0" {
		t.Error("nothing was parked, or nothing evicted")
	}
	testenv.Await(t, "the brief keys to expire", func() bool {
		keyspace := primary.Do("info", "keyspace").Text
		return strings.Count(keyspace, "expires=") == strings.Count(keyspace, "expires=0,")
	})
	primary.ExpectCopies(early, late)
	primary.AwaitInfo("rdb_bgsave_in_progress", "0")
	_, restarted := serveParking(t, copyOf(t, dir))
	if !maps.Equal(restarted.Contents(), primary.Contents()) {
		t.Error("the snapshot and the log hold other data than the primary")
	}
}

// copyOf returns what a kill at this moment would leave of a directory.
func copyOf(t *testing.T, dir string) string {
	t.Helper()
	copied := t.TempDir()
	if err := os.CopyFS(copied, os.DirFS(dir)); err != nil {
		t.Fatal(err)
	}
	return copied
}
