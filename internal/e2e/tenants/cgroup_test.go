package tenants

import (
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/internal/cgroup"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/topology"
	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/router"
)

// A fakeCgroup counts a server's data, and what the test says that other processes use.
type fakeCgroup struct {
	pool   *cache.Pool
	others atomic.Int64
}

const cgroupLimit = 32 * megabyte // of which 8 are headroom

func (f *fakeCgroup) Install(*router.Router) {}

func (f *fakeCgroup) Start(h *router.Host) error {
	f.pool = h.Groups().Pool()
	return nil
}

func (f *fakeCgroup) read() cgroup.Reading {
	used := f.others.Load()
	if f.pool != nil {
		used += f.pool.Bytes()
	}
	return cgroup.Reading{Limit: cgroupLimit, Used: used}
}

func TestWritesAreRefusedBeforeTheCgroupIsFull(t *testing.T) {
	t.Parallel()
	const short = "the operating system has no more memory"
	for name, write := range map[string]func(i int) []string{
		"small values": func(i int) []string { return []string{"set", strconv.Itoa(i), strings.Repeat("v", 20<<10)} },
		"large values": func(i int) []string { return []string{"setrange", strconv.Itoa(i), "3000000", "v"} },
		"one list":     func(int) []string { return []string{"rpush", "list", strings.Repeat("v", 20<<10)} },
		"scripts": func(i int) []string {
			return []string{"eval", "for i = 1, 9999 do redis.call('setrange', KEYS[1] .. i, 99999, 'v') end", "1", strconv.Itoa(i)}
		},
	} {
		t.Run(name, func(t *testing.T) {
			limit := new(fakeCgroup)
			c := topology.Connect(t, testenv.Serve(t, newRouter(limit), private.Of[respmux.Server]().Cgroup(limit.read)).RedisAddr)
			var reply router.Reply
			for i := 0; i < 5000 && reply.Err() == nil; i++ {
				reply = c.Do(write(i)...)
			}
			expectError(t, reply, short)
			if used, _ := strconv.Atoi(c.Info()["used_memory"]); used < 20*megabyte || used > 30*megabyte {
				t.Errorf("%d bytes were stored under a limit of %d", used, cgroupLimit)
			}
			if c.Do("dbsize").Int == 0 {
				t.Error("nothing can be read")
			}
			c.Run("flushall")
			testenv.Await(t, "writes to work again", func() bool { return c.Do("setrange", "k", "1000000", "v").Err() == nil })

			limit.others.Store(cgroupLimit - 2*megabyte)
			expectError(t, c.Do("setrange", "other", "20000000", "v"), short)
			expectError(t, c.Do("append", "small", "v"), short)
			c.Expect("del k", "1")
		})
	}
}
