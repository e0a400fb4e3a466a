package sharded

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/rueidis"

	"github.com/respmux/respmux/internal/e2e/testenv"
)

const scripts = "../clients/testdata/"

func TestStockClients(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	addr := r.add(6)[0].Addr
	r.run("create --replicas 1")
	host, port, _ := net.SplitHostPort(addr)

	t.Run("go-redis", func(t *testing.T) {
		for _, readOnly := range []bool{false, true} {
			c := redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{addr}, ReadOnly: readOnly, ReadTimeout: testenv.Patience})
			defer func() { _ = c.Close() }()
			for i := range 30 {
				key := fmt.Sprint("go", readOnly, i)
				_, err := c.TxPipelined(t.Context(), func(p redis.Pipeliner) error { return p.Set(t.Context(), key, key, 0).Err() })
				if err != nil || c.Do(t.Context(), "note.set", "n"+key, key).Err() != nil {
					t.Fatalf("%s: %v", key, err)
				}
				testenv.Await(t, key, func() bool {
					return c.Get(t.Context(), key).Val() == key && c.Do(t.Context(), "note.get", "n"+key).Val() == key
				})
			}
		}
	})
	t.Run("rueidis", func(t *testing.T) {
		c, err := rueidis.NewClient(rueidis.ClientOption{InitAddress: []string{addr}})
		if err != nil || c.Mode() != rueidis.ClientModeCluster {
			t.Fatalf("no cluster was found: %v", err)
		}
		defer c.Close()
		for i := range 60 {
			key, value := fmt.Sprint("rueidis", i%20), fmt.Sprint(i)
			for _, res := range c.DoMulti(t.Context(), c.B().Set().Key(key).Value(value).Build(), c.B().Arbitrary("NOTE.SET").Keys("n"+key).Args(value).Build()) {
				if res.Error() != nil {
					t.Fatal(res.Error())
				}
			}
			testenv.Await(t, "the cached value to change", func() bool {
				got, _ := c.DoCache(t.Context(), c.B().Get().Key(key).Cache(), time.Hour).ToString()
				return got == value
			})
		}
	})
	for _, program := range []struct{ name, line, want string }{
		{"ioredis and BullMQ", "node " + scripts + "node/cluster.mjs HOST PORT", "passed"},
		{"redis-py", "/usr/bin/python3 " + scripts + "redis_py_cluster.py HOST PORT", "passed"},
		{"redis-cli, one shard", "redis-cli -c -h HOST -p PORT note.set a 1", "OK"},
		{"redis-cli, another", "redis-cli -c -h HOST -p PORT note.set b 1", "OK"},
		{"check", "redis-cli --cluster check HOST:PORT", "[OK] All 16384 slots covered"},
		{"redis-benchmark", "redis-benchmark --cluster -h HOST -p PORT -n 600 -c 6 -q -t set,get,mset,lpush", "MSET (10 keys): "},
	} {
		t.Run(program.name, func(t *testing.T) {
			words := strings.Fields(strings.NewReplacer("HOST", host, "PORT", port).Replace(program.line))
			if _, err := os.Stat(scripts + "node/node_modules"); err != nil && words[0] == "node" {
				testenv.Missing(t, scripts+"node/node_modules, which npm ci makes,")
			}
			if program.name == "redis-py" && exec.Command(words[0], "-c", "import redis").Run() != nil {
				testenv.Missing(t, "python3-redis")
			}
			ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
			defer cancel()
			out, err := exec.CommandContext(ctx, testenv.Need(t, words[0]), words[1:]...).CombinedOutput()
			if text := string(out); err != nil || !strings.Contains(text, program.want) || strings.Contains(text, "ERR") || strings.Contains(text, "WARNING") {
				t.Errorf("%v\n%s", err, out)
			}
		})
	}
	t.Run("protocol", func(t *testing.T) { testProtocol(t, r) })
}
