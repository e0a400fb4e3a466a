//go:build !race

// The race detector maps memory of its own, and cannot run under these limits.

package topology

import (
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

const noMemory = "the operating system has no more memory"

// limit lets the server's process grow by so many bytes. Field is the line of its
// status that counts the resource.
func (s *server) limit(resource int, field string, more uint64) {
	s.t.Helper()
	pid := s.Info()["process_id"]
	status, err := os.ReadFile("/proc/" + pid + "/status")
	if err != nil {
		s.t.Fatal(err)
	}
	kib, _ := strconv.ParseUint(string(regexp.MustCompile(field + `:\s*(\d+)`).FindSubmatch(status)[1]), 10, 64)
	id, _ := strconv.Atoi(pid)
	if err := unix.Prlimit(id, resource, &unix.Rlimit{Cur: kib<<10 + more, Max: kib<<10 + more}, nil); err != nil {
		s.t.Fatal(err)
	}
}

func TestALimitOnMemoryGivesErrors(t *testing.T) {
	t.Setenv("MALLOC_ARENA_MAX", "1") // or each new thread takes 64 MiB of addresses
	t.Setenv("GOMAXPROCS", "2")
	value := strings.Repeat("v", 100_000)
	for field, resource := range map[string]int{"VmSize": unix.RLIMIT_AS, "VmData": unix.RLIMIT_DATA} {
		t.Run(field, func(t *testing.T) {
			s := startServer(t, "")
			s.limit(resource, field, 250<<20)
			keys := 0
			for keys < 3000 && s.Do("set", strconv.Itoa(keys), value).Err() == nil {
				keys++
			}
			for _, words := range [][]string{{"set", "k", value}, {"rpush", "k", value}, {"copy", "0", "k"}, {"setrange", "k", "500000000", "x"}} {
				if got := s.Do(words...).String(); !strings.Contains(got, "OOM ") || !strings.Contains(got, noMemory) {
					t.Errorf("after %d keys, %s gave %.200s", keys, words[0], got)
				}
			}
			if keys < 500 || s.Do("get", "0").Text != value {
				t.Fatalf("the server has only %d keys, or has lost the first", keys)
			}
			for i := 0; i < keys; i += 2 {
				s.Run("del " + strconv.Itoa(i))
			}
			for i := range keys / 30 {
				s.Run("setrange long:" + strconv.Itoa(i) + " 1000000 x")
			}
		})
	}
	t.Run("units", func(t *testing.T) {
		s := startServer(t, "")
		s.limit(unix.RLIMIT_AS, "VmSize", 250<<20)
		const pair = "redis.call('rpush', 'a', 'x') return redis.call('setrange', KEYS[1], 5000000, 'x')"
		pairs := 0
		for pairs < 100 && s.Do("eval", pair, "1", "long:"+strconv.Itoa(pairs)).Err() == nil {
			pairs++
		}
		if pairs < 10 || pairs == 100 {
			t.Errorf("%d scripts ran", pairs)
		}
		for _, words := range [][]string{{"multi"}, {"del", "a"}, {"set", "k", value}} {
			s.Do(words...)
		}
		if got := s.Do("exec"); got.Err() == nil {
			t.Errorf("a transaction gave %v", got)
		}
		s.Expect("llen a", strconv.Itoa(pairs))
		s.Expect("dbsize", strconv.Itoa(pairs+1))
	})
	t.Run("replica", func(t *testing.T) {
		primary, replica := startServer(t, ""), startServer(t, "")
		replica.Follow(primary.Addr)
		replica.AwaitInfo("master_link_status", "up")
		replica.limit(unix.RLIMIT_AS, "VmSize", 250<<20)
		primary.Run("set small v", "setrange large 400000000 x")
		replica.AwaitInfo("master_link_status", "down")
		replica.Expect("exists small large", "1")
		if log := replica.process.Output(); !strings.Contains(log, "halted") || !strings.Contains(log, noMemory) {
			t.Errorf("the replica's log does not say why:\n%s", log)
		}
	})
}
