package cluster

import (
	"math/rand/v2"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/testenv/standard"
)

func TestALoneNodeAnswersAsRedisDoes(t *testing.T) {
	redis := testenv.Dial(t, testenv.StartRedis(t, "--cluster-enabled", "yes", "--cluster-port", port(testenv.FreeAddr(t))).Addr)
	redis.Expect("cluster addslotsrange 0 16383", "OK")
	r := standard.Router()
	r.Install(Plugin(Options{}))
	ours := testenv.Dial(t, testenv.Serve(t, r).RedisAddr)
	compare := func(words ...string) {
		t.Helper()
		if got, want := ours.Do(words...).String(), redis.Do(words...).String(); got != want {
			t.Errorf("%q: got %s, want %s", words, got, want)
		}
	}
	random := rand.New(rand.NewPCG(20, 20))
	for range 2000 {
		key := make([]byte, random.IntN(14))
		for i := range key {
			key[i] = "{}{}ab\x00\xff"[random.IntN(8)]
		}
		compare("cluster", "keyslot", string(key))
	}
	testenv.Await(t, "Redis to serve", func() bool { return redis.Do("get", "a").Err() == nil })
	for _, line := range []string{
		"mset {a}1 1 {a}2 2", "mset a 1 b 2", "del a b", "sunionstore a b", "xread streams a b 0 0", "ssubscribe a b", "watch a b",
		"multi", "set a 1", "set b 1", "exec", "exists a", "multi", "mget a b", "exec", "multi", "incr {a}1", "ping", "exec",
		"cluster countkeysinslot 15495", "cluster countkeysinslot -1", "cluster getkeysinslot 1 -1", "cluster getkeysinslot 1 9",
		"cluster replicas nobody", "cluster failover", "readonly", "readwrite", "asking", "swapdb 0 1",
	} {
		compare(testenv.Split(t, line)...)
	}
}

func port(addr string) string { return addr[len(hostOf(addresses{Redis: addr})):] }

func TestSlotsAsText(t *testing.T) {
	for text, valid := range map[string]bool{"": true, "0": true, "0-63 65 127-16383": true, "16384": false, "1-": false, "a": false} {
		var s slotSet
		if err := s.UnmarshalText([]byte(text)); (err == nil) != valid || valid && s.String() != text {
			t.Errorf("%q became %q, with %v", text, &s, err)
		}
	}
}
