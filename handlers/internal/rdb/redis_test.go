package rdb

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

const databases = 21

type redis struct {
	*testenv.Client
	t   *testing.T
	dir string
}

func startRedis(t *testing.T, args ...string) redis {
	r := testenv.StartRedis(t, append(args, "--databases", strconv.Itoa(databases), "--enable-debug-command", "yes")...)
	return redis{testenv.Dial(t, r.Addr), t, r.Dir}
}

func (r redis) do(words ...string) router.Reply {
	r.t.Helper()
	reply := r.Do(words...)
	if err := reply.Err(); err != nil {
		r.t.Fatalf("%.60q: %v", words[:min(2, len(words))], err)
	}
	return reply
}

func (r redis) save() []byte {
	r.do("save")
	return must(os.ReadFile(filepath.Join(r.dir, "dump.rdb")))
}

func (r redis) eachKey(visit func(db int, key string)) {
	for db := range databases {
		r.do("select", strconv.Itoa(db))
		for _, key := range r.do("keys", "*").Elems {
			visit(db, key.Text)
		}
	}
}

func (r redis) contents() map[string]string {
	all := map[string]string{}
	r.eachKey(func(db int, key string) {
		typ := r.do("type", key).Text
		read := map[string]string{"string": "mget", "list": "lrange 0 -1", "set": "smembers", "hash": "hgetall", "zset": "zrange 0 -1 withscores"}
		command := strings.Fields(read[typ])
		var parts []string
		for rest := r.do(append([]string{command[0], key}, command[1:]...)...).Elems; len(rest) > 0; rest = rest[1:] {
			part := rest[0].Text
			switch typ {
			case "hash":
				part, rest = part+"="+rest[1].Text, rest[1:]
			case "zset":
				part, rest = scored(part, must(strconv.ParseFloat(rest[1].Text, 64))), rest[1:]
			}
			parts = append(parts, part)
		}
		all[fmt.Sprintf("%d/%s", db, key)] = description(typ, parts, r.do("pexpiretime", key).Int)
	})
	return all
}

// populate stores keys in every encoding that Redis 7.0 has.
func (r redis) populate() {
	numbers := strings.Fields("0 127 128 -1 4095 -4096 4096 32767 -32768 32768 8388607 -8388608 8388608 " +
		"2147483647 -2147483648 2147483648 9223372036854775807 -9223372036854775808")
	texts := append(strings.Fields("a -0 01 1.5"), "", "\x00\xff")
	for _, n := range []int{63, 64, 125, 126, 4095, 4096, 16377, 16378, 70_000} {
		texts = append(texts, strings.Repeat("ab", n)[:n])
	}
	var many, scores []string
	for i := range 3 * batchWork {
		many, scores = append(many, fmt.Sprint("m", i)), append(scores, fmt.Sprint(float64(i-9)/7), fmt.Sprint("m", i))
	}
	add := func(encoding, command, key string, args ...string) {
		r.do(append([]string{command, key}, args...)...)
		r.Expect("object encoding "+key, strconv.Quote(encoding))
	}
	for i, text := range append(numbers, texts...) {
		r.do("set", fmt.Sprint("string", i), text)
		r.do("set", text, "as a key", "pxat", fmt.Sprint(int64(9e12)+int64(i)))
	}
	add("quicklist", "rpush", "list", append(numbers, texts...)...)
	add("intset", "sadd", "intset16", "1", "-32768")
	add("intset", "sadd", "intset32", "1", "-32769")
	add("intset", "sadd", "intset64", numbers...)
	add("hashtable", "sadd", "set", many...)
	add("listpack", "hset", "small-hash", numbers...)
	add("hashtable", "hset", "hash", many...)
	add("listpack", "zadd", "small-zset", "1", "a", "-inf", "7", "inf", "c", "0.1", "d", "1e300", "e", "-4e9", "f")
	add("skiplist", "zadd", "zset", append(scores, "-0", "zero", "inf", "top")...)
	r.do("pexpireat", "zset", "9000000000000")
	r.do("select", "20")
	r.do("config", "set", "list-compress-depth", "1", "list-max-listpack-size", "20", "hash-max-listpack-entries", "9999")
	add("quicklist", "rpush", "compressed-list", many...)
	add("listpack", "hset", "long-listpack", many...)
	r.do("debug", "quicklist-packed-threshold", "100")
	add("quicklist", "rpush", "plain-nodes", texts...)
}

func TestLoadsWhatRedisSaves(t *testing.T) {
	r := startRedis(t)
	r.populate()
	want := r.contents()
	for _, config := range []string{"rdbcompression yes", "rdbcompression no", "maxmemory-policy allkeys-lru", "maxmemory-policy allkeys-lfu"} {
		r.Expect("config set "+config, "OK")
		s, data := newServer(t), r.save()
		summary := must(s.load(t.Context(), source(data), Options{}))
		wantSame(t, s.contents(), want)
		if summary.Bytes != int64(len(data)) || !summary.Checksummed || summary.Aux["redis-bits"] != "64" || must(s.groups.Find("db20")).Index() != 20 {
			t.Errorf("with %s, the summary is %+v", config, summary)
		}
	}
}

func TestLoadsWhatRedisSavesWithoutChecksum(t *testing.T) {
	r, s := startRedis(t, "--rdbchecksum", "no"), newServer(t)
	r.do("set", "k", "v")
	if must(LoadNow(s.Host(), source(r.save()), Options{})).Checksummed {
		t.Error("there is said to be a checksum")
	}
	wantSame(t, s.contents(), r.contents())
}

func TestADamagedStreamIsRefusedOrCanBeReplayed(t *testing.T) {
	r := startRedis(t)
	for _, line := range []string{
		"config set rdbcompression no", "xadd s 1 a 1", "xadd s 2 a 2 b 3", "xadd s 3 a 4", "xgroup create s g 0", "xreadgroup group g ann streams s >", "xdel s 2",
	} {
		r.do(testenv.Split(t, line)...)
	}
	payload, refused := []byte(r.do("dump", "s").Text), 0
	pool := cache.NewPool()
	defer pool.Close()
	from, replica := must(pool.New(cache.Config{})), must(pool.New(cache.Config{}))
	var effects [][][]byte
	pool.Observe(func(change *cache.Change) {
		if on, words := change.Effect(); on == from {
			effects = append(effects, nil)
			for _, word := range words {
				effects[len(effects)-1] = append(effects[len(effects)-1], bytes.Clone(word))
			}
		}
	})
	for at := range len(payload) - 10 {
		for bit := range 8 {
			e := encoder{buf: bytes.Clone(payload[:len(payload)-10])}
			e.buf[at] ^= 1 << bit
			if restore(from, "s", e.payload()) != nil {
				refused++
			}
			for _, effect := range effects {
				if err := replica.Apply(effect); err != nil {
					t.Fatalf("with bit %d of byte %d changed, %q: %v", bit, at, effect, err)
				}
			}
			effects = nil
			pool.Settle()
		}
	}
	err := restore(from, "s", payload)
	if it, _ := from.Peek([]byte("s")); err != nil || it.Len() != 2 || refused < len(payload) {
		t.Errorf("the whole payload gave %v, and %d damaged ones were refused", err, refused)
	}
}

func TestRedisReadsWhatWeSave(t *testing.T) {
	for _, custom := range []bool{false, true} {
		s, random := newServer(t), rand.New(rand.NewPCG(1, 0))
		must(s.groups.Add("users", groups.Settings{TTL: 1e5 * time.Hour, Index: 20}))
		for range 2000 {
			s.mutate(random, custom)
		}
		// Writes to the last group first make the databases alternate.
		var out bytes.Buffer
		want := s.contents()
		saving := must(Start(s.Host(), &out, SaveOptions{}, func(error) {}))
		for range 200 {
			s.mutate(random, custom)
		}
		check(saving.Finish())
		dir := t.TempDir()
		check(os.WriteFile(filepath.Join(dir, "dump.rdb"), out.Bytes(), 0o600))

		report, err := exec.Command(testenv.Need(t, "redis-check-rdb"), filepath.Join(dir, "dump.rdb")).CombinedOutput()
		if err != nil || !bytes.Contains(report, fmt.Appendf(nil, "] %d keys read", len(want))) {
			t.Fatalf("redis-check-rdb, of %d keys: %v\n%s", len(want), err, report)
		}
		if !custom {
			wantSame(t, startRedis(t, "--dir", dir).contents(), want)
		}
	}
}

func TestPayloadsGoBothWays(t *testing.T) {
	r, s := startRedis(t), newServer(t)
	r.populate()
	want := r.contents()
	r.eachKey(func(db int, key string) {
		to := Restoration{Cache: must(GroupAt(s.groups, db)).Cache(), Key: []byte(key)}
		to.Attributes.ExpiresAt = max(r.do("pexpiretime", key).Int, 0)
		check(to.From([]byte(r.do("dump", key).Text)))
	})
	wantSame(t, s.contents(), want)

	r.do("flushall")
	r.do("debug", "set-skip-checksum-validation", "0")
	r.do("config", "set", "sanitize-dump-payload", "yes")
	for _, g := range s.groups.All() {
		r.do("select", strconv.Itoa(g.Index()))
		g.Cache().Scan(0, len(want), func(it cache.Item) bool {
			r.do("restore", string(it.Key), fmt.Sprint(it.ExpiresAt), string(s.dump(it)), "absttl")
			return true
		})
	}
	wantSame(t, r.contents(), want)
}
