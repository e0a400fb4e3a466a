package sharded

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/redis/go-redis/v9"

	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/topology"
)

// everyType writes keys whose names begin with K.
const everyType = `set Ks v; set Ke v ex 9000; rpush Kl a b c; hset Kh a 1 b 2; hpexpireat Kh 3786912000000 fields 1 a; sadd Kt a b; zadd Kz 1 a 2 b
pexpireat Kz 3786912000000; xadd Kx 1 f v; xgroup create Kx g 0; xreadgroup group g c streams Kx >; pfadd Kp a b; geoadd Kg 13.4 38.1 p; note.set Kn text
select 3; set Ks other; select 0`

func (r *rig) writeEveryType(tags int) {
	for i := range tags {
		tag := fmt.Sprint("{t", i, "}")
		r.owner(tag).Run(strings.FieldsFunc(strings.ReplaceAll(everyType, "K", tag), func(c rune) bool { return c == ';' || c == '\n' })...)
	}
}

func (r *rig) expectContents(want map[string]string) {
	r.t.Helper()
	got := r.contents()
	for _, key := range slices.Concat(slices.Collect(maps.Keys(want)), slices.Collect(maps.Keys(got))) {
		if got[key] != want[key] && !strings.HasPrefix(key, "0/counter") {
			r.t.Fatalf("%s is %.200q, want %.200q", key, got[key], want[key])
		}
	}
}

type counterOp struct{ verb, key string }

// counters is the model of INCR, GET and GETDEL, where a missing key counts as 0.
var counters = porcupine.Model{
	Partition: func(history []porcupine.Operation) [][]porcupine.Operation {
		byKey := map[string][]porcupine.Operation{}
		for _, op := range history {
			key := op.Input.(counterOp).key
			byKey[key] = append(byKey[key], op)
		}
		return slices.Collect(maps.Values(byKey))
	},
	Init: func() any { return 0 },
	Step: func(state, input, output any) (bool, any) {
		switch n := state.(int); input.(counterOp).verb {
		case "incr":
			return output == n+1, n + 1
		case "getdel":
			return output == n, 0
		default:
			return output == n, n
		}
	},
}

// count has clients use counters until stop, which checks their history. They retry only a redirection.
func count(t *testing.T, addr string) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var wg sync.WaitGroup
	histories, began := make([][]porcupine.Operation, 4), time.Now()
	for id := range histories {
		wg.Go(func() {
			c := redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{addr}, ReadTimeout: testenv.Patience})
			defer func() { _ = c.Close() }()
			c.OnNewNode(func(n *redis.Client) { n.AddHook(onlyMoved{t}) })
			for random := rand.New(rand.NewPCG(20, uint64(id))); ctx.Err() == nil && len(histories[id]) < 100_000; time.Sleep(time.Millisecond) {
				op := counterOp{[]string{"incr", "incr", "incr", "get", "get", "getdel"}[random.IntN(6)], fmt.Sprint("counter", random.IntN(40))}
				call := time.Since(began)
				n, err := c.Do(context.Background(), op.verb, op.key).Int()
				if err != nil && !errors.Is(err, redis.Nil) {
					t.Errorf("%v: %v", op, err)
					return
				}
				histories[id] = append(histories[id], porcupine.Operation{ClientId: id, Input: op, Call: int64(call), Output: n, Return: int64(time.Since(began))})
			}
		})
	}
	t.Cleanup(wg.Wait)
	return func() {
		cancel()
		wg.Wait()
		if history := slices.Concat(histories...); len(history) < 100 || !porcupine.CheckOperations(counters, history) {
			t.Errorf("the %d operations are too few, or not linearizable", len(history))
		}
	}
}

// onlyMoved fails the test for an error that the client would hide by trying again.
type onlyMoved struct{ t *testing.T }

func (onlyMoved) DialHook(next redis.DialHook) redis.DialHook { return next }

func (onlyMoved) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return next
}

func (h onlyMoved) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		err := next(ctx, cmd)
		if err != nil && !errors.Is(err, redis.Nil) && strings.Contains(cmd.String(), "counter") && !strings.HasPrefix(err.Error(), "MOVED ") {
			h.t.Errorf("%v: %v", cmd.Args(), err)
		}
		return err
	}
}

func TestGrowingAndShrinkingUnderWrites(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.add(3)
	r.run("create")
	r.writeEveryType(30)
	want := r.contents()
	large := r.tag(16000, 16383) + "large" // a shard gives away its last slots
	before := r.owner(large)
	for first := 0; first < largeKey; first += 50_000 {
		words := []string{"sadd", large}
		for i := range 50_000 {
			words = append(words, "m"+strconv.Itoa(first+i))
		}
		before.Do(words...)
	}
	stop := count(t, r.nodes[0].Addr)
	added := r.add(1)[0]
	r.run("rebalance")
	if status := r.run("status"); r.owner(large) != added || strings.Count(status, " 4096: ") != 4 {
		t.Errorf("the slots are not even, or the large key has stayed:\n%s", status)
	}
	r.run("remove " + added.Addr)
	stop()

	r.owner(large).Expect("scard "+large, strconv.Itoa(largeKey))
	r.owner(large).Expect(fmt.Sprint("smismember ", large, " m0 m", largeKey-1, " m", largeKey), "[1 1 0]")
	r.owner(large).Run("unlink " + large)
	r.expectContents(want)
	added.Expect("dbsize", "0")
}

func TestWhatDependsOnASlotEndsWhenItMoves(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	source := r.add(1)[0]
	r.run("create")
	key, kept := r.tag(16000, 16383), r.tag(0, 999)
	connect := func(lines ...string) *topology.Node {
		c := topology.Connect(t, source.Addr)
		c.Run(lines...)
		return c
	}
	blocked, watcher, subscriber := connect(), connect("watch "+key), connect("ssubscribe "+key)
	tracker := connect("hello 3", "client tracking on", "get "+key)
	blocked.Send("blpop", key+"list", "0")
	source.AwaitInfo("blocked_clients", "1")

	target := r.add(1)[0]
	r.run("rebalance")
	for c, want := range map[*topology.Node]string{blocked: " " + target.Addr, subscriber: "sunsubscribe", tracker: `["invalidate" ["` + key} {
		if got := c.Receive().String(); !strings.Contains(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	watcher.Run("multi", "set "+kept+" 1")
	watcher.Expect("exec", "(nil array)")
}

func TestANodeWithDataBecomesTheFirstShard(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	old := &node{Node: &topology.Node{Addr: testenv.FreeAddr(t)}, t: t}
	old.args = []string{"serve", "--listen", "none", "--redis-listen", old.Addr, "--dir", t.TempDir()}
	old.start()
	old.Churn(rand.New(rand.NewPCG(2, 2)), 2000)
	old.Run("group add shop maxkeys 99", "select shop", "mset a 1 b 2", "select 0")
	want := old.Contents()
	old.Kill()

	old.args = slices.Concat(old.args, []string{"--cluster-etcd", r.etcd.Addr}, r.flags)
	old.start()
	r.nodes = append(r.nodes, old)
	r.awaitStatus(old.id[:8])
	old.Expect("get a", "(error) CLUSTERDOWN Hash slot not served")
	r.expectRefusal("rebalance", "use 'cluster create'")
	r.expectRefusal("create --replicas 1", "a shard needs 2 nodes, and 1 have joined")
	r.add(1)
	r.environ = []string{withoutPlugin + "=1"}
	plain := r.add(1)[0]
	r.expectRefusal("create", "lacks the plugin")
	r.run("remove " + plain.Addr)
	r.run("create")
	r.expectContents(want)
	if kept := len(old.Contents()); kept == 0 || kept == len(want) {
		t.Errorf("the first shard has kept %d keys of %d", kept, len(want))
	}
}
