package persist

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/internal/e2e/testenv"
)

func TestARedisDumpThatDoesNotFitIsNotLost(t *testing.T) {
	redis := testenv.StartRedis(t)
	client := testenv.Dial(t, redis.Addr)
	client.Do("select", "1")
	for i := range 1000 {
		client.Do("set", strconv.Itoa(i), strings.Repeat("x", 10_000))
	}
	client.Expect("save", "OK")
	dump := must(os.ReadFile(filepath.Join(redis.Dir, dumpName)))

	for _, policy := range []string{"noeviction", "volatile-lru", "allkeys-lru", ""} {
		core, logs := observer.New(zap.WarnLevel)
		c := setup{Options: Options{Dir: t.TempDir()}, server: []respmux.Option{
			respmux.MaxMemory(4 << 20), respmux.Group("default", groups.Settings{Policy: policy}), respmux.Logger(zap.New(core)),
		}}
		put(t, filepath.Join(c.Dir, dumpName), dump)
		s := c.start(t)
		s.run("save")
		warned := logs.FilterMessageSnippet("does not fit").Len() == 1
		if policy == "noeviction" || policy == "volatile-lru" {
			s.expect("dbsize 1", "1000")
			if warned {
				t.Errorf("%s: warned of an eviction", policy)
			}
		} else if kept := must(os.ReadFile(onlyFile(t, c.Dir, dumpName+".original-*"))); !warned || !bytes.Equal(kept, dump) {
			t.Errorf("%q: warned %t, and kept %d bytes", policy, warned, len(kept))
		}
	}
}

func TestWhetherAGroupHasAPolicyOfItsOwnIsStored(t *testing.T) {
	for _, ending := range []string{"ping", "save"} {
		c := setup{disk: newMemDisk()}
		s := c.start(t)
		s.run("config set maxmemory-policy lfu; group add follows maxkeys 9; group add chose policy adaptive; " +
			"group add same policy lfu; set 1 k v; " + ending)
		s.close()
		s = c.start(t)
		s.expect("config get cachestrategy follows", `"lfu"`)
		s.run("config set maxmemory-policy noeviction")
		for group, policy := range map[string]string{"follows": "noeviction", "db1": "noeviction", "chose": "adaptive", "same": "lfu"} {
			s.expect("config get cachestrategy "+group, fmt.Sprintf("%q", policy))
		}
	}
}
