package topology

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/handlers/script"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

const shardedKeys = 90

// startShards starts three servers with two custom routes, whose key is the first
// word and the second. The nodes have selected index 2, as the tests' clients do.
func startShards(t *testing.T) (shards []*Node) {
	t.Helper()
	visit := func(c *router.Context) error {
		total, err := c.Cache().IncrBy(c.Bytes("page"), c.IntOr("n", 1))
		if err != nil {
			return err
		}
		return c.ReplyInt(total)
	}
	for range 3 {
		r := router.New()
		r.Install(handlers.Standard()...)
		r.Install(script.Plugin(script.Options{}))
		r.Handle("visit :group :page<key> [by :n<int>]", visit, router.Writes())
		r.Handle("visits :group :n<int> :page<key>", visit, router.Writes())
		shards = append(shards, Connect(t, testenv.Serve(t, r).RedisAddr))
		shards[len(shards)-1].Run("select 2")
	}
	return shards
}

// expectSpread checks that every shard has some of the keys, and no key is on two.
func expectSpread(t *testing.T, shards []*Node) {
	t.Helper()
	var total int64
	for _, shard := range shards {
		n := shard.Do("dbsize").Int
		total += n
		if n == 0 {
			t.Errorf("%s has no keys", shard.Addr)
		}
	}
	if total != shardedKeys {
		t.Errorf("the shards have %d keys, want %d", total, shardedKeys)
	}
}

func TestNutcrackerSpreadsStandardCommandsOnly(t *testing.T) {
	t.Parallel()
	path, shards, addr := testenv.Need(t, "nutcracker"), startShards(t), testenv.FreeAddr(t)
	config := "cache:\n  listen: " + addr + "\n  redis: true\n  hash: murmur\n  distribution: ketama\n  hash_tag: \"{}\"\n  redis_db: 2\n  servers:\n"
	for i, shard := range shards {
		config += fmt.Sprintf("    - %s:1 shard%d\n", shard.Addr, i)
	}
	_, statsPort, _ := net.SplitHostPort(testenv.FreeAddr(t))
	startProgram(t, exec.Command(path, "-c", writeFile(t, "nutcracker.yml", config), "-o", "/dev/stderr",
		"-p", writeFile(t, "nutcracker.pid", ""), "-a", "127.0.0.1", "-s", statsPort), "")
	testenv.Await(t, "nutcracker to listen", func() bool {
		conn, err := net.Dial("tcp", addr)
		return err == nil && conn.Close() == nil
	})

	proxy := Connect(t, addr)
	mget, want := []string{"mget"}, []string{}
	for i := range shardedKeys {
		proxy.Expect(fmt.Sprint("incrby page", i, " ", i), fmt.Sprint(i))
		mget, want = append(mget, fmt.Sprint("page", i)), append(want, fmt.Sprintf(`"%d"`, i))
	}
	proxy.Expect(strings.Join(mget, " "), "["+strings.Join(want, " ")+"]")
	expectSpread(t, shards)
	proxy.Expect("del "+strings.Join(mget[1:], " "), fmt.Sprint(shardedKeys))
	proxy.Expect("mset "+strings.Join(mget[1:], " v ")+" v", "OK")
	expectSpread(t, shards)
	for i := range 10 {
		proxy.Run(fmt.Sprintf("sadd {user}%d %[1]d", i))
		proxy.Expect(fmt.Sprintf("sunionstore {user}all {user}all {user}%d", i), fmt.Sprint(i+1))
		proxy.Expect(fmt.Sprintf(`eval "return redis.call('scard', KEYS[2])" 2 {user}%d {user}all`, i), fmt.Sprint(i+1))
	}

	for _, line := range []string{"visit page1", "lease get k", "multi", "group list", "hello 3", "blpop jobs 1", "wait 0 0", "scan 0", "flushdb", "info"} {
		client := testenv.Dial(t, addr)
		client.Send(strings.Fields(line)...)
		if reply, err := client.Read(); err == nil {
			t.Errorf("%s was answered with %s, and the client not disconnected", line, reply)
		}
	}
}

func startRing(t *testing.T) (*redis.Ring, []*Node) {
	t.Helper()
	shards, addrs := startShards(t), map[string]string{}
	for i, shard := range shards {
		addrs[fmt.Sprint("shard", i)] = shard.Addr
	}
	ring := redis.NewRing(&redis.RingOptions{Addrs: addrs, DB: 2})
	t.Cleanup(func() { _ = ring.Close() })
	return ring, shards
}

func TestRingSendsCustomRoutesToTheShardOfTheirKey(t *testing.T) {
	t.Parallel()
	ring, shards := startRing(t)
	ctx := t.Context()
	declared, err := ring.Command(ctx).Result()
	if err != nil {
		t.Fatal(err)
	}

	for i := range shardedKeys {
		page := fmt.Sprint("page", i)
		second := redis.NewCmd(ctx, "visits", 100, page)
		second.SetFirstKeyPos(declared["visits"].FirstKeyPos)
		if err := errors.Join(ring.Set(ctx, page, 1, 0).Err(), ring.Do(ctx, "visit", page, "by", 10).Err(), ring.Process(ctx, second)); err != nil {
			t.Fatal(err)
		}
		if got := ring.Get(ctx, page).Val(); got != "111" {
			t.Fatalf("%s is %q, want 111", page, got)
		}
	}
	expectSpread(t, shards)
}

func TestRingSendsALeaseToTheShardOfItsKeyOnlyIfTold(t *testing.T) {
	t.Parallel()
	ring, _ := startRing(t)
	ctx, strays := t.Context(), 0
	for i := range shardedKeys {
		page := fmt.Sprint("page", i)
		told := redis.NewSliceCmd(ctx, "lease", "get", page)
		told.SetFirstKeyPos(2)
		if err := errors.Join(ring.Set(ctx, page, 1, 0).Err(), ring.Process(ctx, told)); err != nil || told.Val()[0] != "value" {
			t.Fatalf("%s: got %v, %v", page, told.Val(), err)
		}
		if untold, _ := ring.Do(ctx, "lease", "get", page).Slice(); untold[0] != "value" {
			strays++
		}
	}
	if strays == 0 {
		t.Error("Ring finds the key by itself now, so the manual is out of date")
	}
}

func TestRingKeepsACommandOnOneShard(t *testing.T) {
	t.Parallel()
	ring, shards := startRing(t)
	ctx, pairs := t.Context(), []string{}
	for i := range shardedKeys {
		pairs = append(pairs, fmt.Sprint("page", i), "v")
	}
	if err := ring.MSet(ctx, pairs).Err(); err != nil {
		t.Fatal(err)
	}
	if !slices.ContainsFunc(shards, func(n *Node) bool { return n.Do("dbsize").Int == shardedKeys }) {
		t.Error("MSET was split between shards")
	}

	for i := range 10 {
		from := fmt.Sprint("{jobs}", i)
		err := ring.Watch(ctx, func(tx *redis.Tx) error {
			_, err := tx.TxPipelined(ctx, func(p redis.Pipeliner) error { return p.RPush(ctx, from, "a", "b").Err() })
			return err
		}, from, "{jobs}done")
		err = errors.Join(err, ring.BLMove(ctx, from, "{jobs}done", "left", "right", time.Minute).Err(),
			ring.Eval(ctx, "return redis.call('rpoplpush', KEYS[1], KEYS[2])", []string{from, "{jobs}done"}).Err())
		if n := ring.LLen(ctx, "{jobs}done").Val(); err != nil || n != int64(2*i+2) {
			t.Fatalf("%d jobs are done, want %d; %v", n, 2*i+2, err)
		}
	}

	err := ring.ForEachShard(ctx, func(ctx context.Context, shard *redis.Client) error {
		return errors.Join(shard.FlushDB(ctx).Err(), shard.Do(ctx, "group", "add", "users").Err())
	})
	if err != nil {
		t.Fatal(err)
	}
	for _, shard := range shards {
		shard.Expect("dbsize", "0")
		shard.Expect("select users", "OK")
	}
}
