package cache_test

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

// In a template G is a group; S, H, L, M and Z are keys that usually hold a string,
// a hash, a list, a set and a sorted set, and K is any; w is a word, n a small
// number, and t a time to live. What follows "*" is repeated.
const templates = `set G S w;set G S w px t;set G K w get;set G S n keepttl;mset G * S w;append G S w;setrange G S t w
incrby G S n;incrbyfloat G S n;setbit G S t 1;bitfield G S incrby u9 t n;bitop G xor S S S;getex G S px t;getdel G S
hset G H * w w;hset G H * w w;hsetnx G H w w;hdel G H * w;hincrby G H w n;hincrbyfloat G H w n
lpush G L * w;rpush G L * w;lpop G L;rpop G L t;lset G L n w;linsert G L after w w;lrem G L n w;ltrim G L n n
lmove G L L left right;rpoplpush G L L;sort G K alpha store L;sort G M by nosort get # get S store L
sadd G M * w;sadd G M * n;srem G M * w;spop G M;spop G M t;smove G M M w;sunionstore G M M M;sinterstore G K M M;sdiffstore G M M M
zadd G Z * n w;zadd G Z gt * n w;zincrby G Z n w;zrem G Z * w;zpopmin G Z;zpopmax G Z t;zremrangebyscore G Z n n
zremrangebyrank G Z n n;zrangestore G Z Z n n;zunionstore G Z 2 Z M;zinterstore G K 2 Z Z
del G K;pexpire G K t;persist G K;rename G K K;rename G L L;copy G K K replace;copy G H H db G replace;copy G Z Z db G;move G K G;redump G K K`

const rareTemplates = `swapdb G G;flushdb G;group set G policy lfu;group set G policy volatile-ttl;group set G policy noeviction`

// A seams runs commands of every type on a server, and checks what holds between
// the types, eviction, expiry, compaction, snapshots and effects.
type seams struct {
	*testing.T
	rng      *rand.Rand
	server   *routertest.Server
	pool     *cache.Pool
	replicas map[*cache.Cache]*cache.Cache
	last     []string

	attempted, written map[*cache.Cache][]string // in this command
	changes            int                       // other than expiry
	seen               map[string]int            // events and error codes
}

func (s *seams) pick(from ...string) string { return from[s.rng.IntN(len(from))] }

func (s *seams) word(piece string, large bool) string {
	switch piece {
	case "G":
		return strconv.Itoa(s.rng.IntN(len(s.replicas)))
	case "K":
		return s.word(s.pick("S", "H", "L", "M", "Z"), large)
	case "S", "H", "L", "M", "Z":
		return piece + s.pick("0", "1")
	case "n":
		return strconv.Itoa(s.rng.IntN(20) - 10)
	case "t":
		return strconv.Itoa(1 + s.rng.IntN(300))
	case "w":
		if large {
			return strconv.Itoa(s.rng.IntN(2000))
		}
		return strings.Repeat(s.pick("a", "b", "7"), []int{0, 1, 1, 2, 3, 20, 64, 65, 200, 5000}[s.rng.IntN(10)])
	}
	return piece
}

func (s *seams) command() (words []string) {
	from := templates
	if s.rng.IntN(100) == 0 {
		from = rareTemplates
	}
	once, repeated, _ := strings.Cut(s.pick(strings.FieldsFunc(from, func(r rune) bool { return r == ';' || r == '\n' })...), "*")
	times := []int{1, 1, 2, 3, 8, 150, 600}[s.rng.IntN(7)]
	for _, piece := range strings.Fields(once + strings.Repeat(repeated, times)) {
		words = append(words, s.word(piece, times > 8 && repeated != ""))
	}
	return words
}

func (s *seams) fail(format string, args ...any) {
	s.Helper()
	s.Fatalf("after %.200s: %.600s", strings.Join(s.last, " "), fmt.Sprintf(format, args...))
}

func itemSlices(it cache.Item) (all [][]byte) {
	for member := range it.Scored() {
		all = append(all, member)
	}
	return slices.AppendSeq(all, it.Words())
}

func describeItem(it cache.Item) string {
	var parts []string
	for member, score := range it.Scored() {
		parts = append(parts, string(member)+"="+strconv.FormatFloat(score+0, 'g', -1, 64))
	}
	for words := slices.Collect(it.Words()); len(words) > 0; words = words[1:] {
		part := string(words[0])
		if it.Type == cache.TypeHash {
			part, words = part+"="+string(words[1]), words[1:]
		}
		parts = append(parts, part)
	}
	if it.Type == cache.TypeHash || it.Type == cache.TypeSet {
		slices.Sort(parts)
	}
	return fmt.Sprint(it.Type, " of ", it.Len(), " until ", it.ExpiresAt, ": ", strings.Join(parts, ","))
}

// everything describes the keys of a cache, expired or not.
func everything(c *cache.Cache) map[string]string {
	defer c.Pool().SetMode(c.Pool().Mode())
	c.Pool().SetMode(cache.Replay)
	all := map[string]string{}
	c.Scan(0, math.MaxInt, func(it cache.Item) bool {
		all[string(it.Key)] = describeItem(it)
		return true
	})
	return all
}

// lending is middleware that sometimes holds a group's slices across a command.
func (s *seams) lending(next router.Handler) router.Handler {
	return func(c *router.Context) error {
		var lent [][]byte
		var was []string
		if s.rng.IntN(3) == 0 {
			c.Cache().Scan(0, math.MaxInt, func(it cache.Item) bool {
				lent = append(append(lent, it.Key), itemSlices(it)...)
				return true
			})
		}
		for _, b := range lent {
			was = append(was, string(b))
		}
		err := next(c)
		if !slices.EqualFunc(lent, was, func(b []byte, was string) bool { return string(b) == was }) {
			s.Errorf("%.200q changed a slice that was lent", s.last)
		}
		return err
	}
}

func redump(c *router.Context) error {
	payload, err := c.Call("dump", c.String("from"))
	if err == nil {
		_, err = c.Call("restore", c.String("to"), "100", payload.Text, "replace")
	}
	if err != nil {
		return err
	}
	return c.ReplyOK()
}

func (s *seams) observe(ch *cache.Change) {
	if s.replicas[ch.Cache] == nil {
		return
	}
	if on, words := ch.Effect(); words != nil {
		if err := s.replicas[on].Apply(words); err != nil {
			s.Errorf("after %.200q: %v", s.last, err)
		}
	}
	s.seen[ch.Event]++
	switch key := string(ch.Key); {
	case ch.Event == "expired":
	case ch.Event == "evicted":
		if s.last[0] != "group" && len(s.written[ch.Cache]) == 0 {
			s.Errorf("%.200q cost another group the key %s", s.last, key)
		}
	case !slices.Contains(s.attempted[ch.Cache], key):
		s.Errorf("%.200q changed %q without an attempt", s.last, key)
	default:
		s.written[ch.Cache] = append(s.written[ch.Cache], key)
		s.changes++
	}
}

func newSeams(t *testing.T, seed uint64) *seams {
	s := &seams{
		T: t, rng: rand.New(rand.NewPCG(seed, 0)), replicas: map[*cache.Cache]*cache.Cache{}, seen: map[string]int{},
		attempted: map[*cache.Cache][]string{}, written: map[*cache.Cache][]string{}, last: []string{"group"},
	}
	r := router.New()
	r.Install(handlers.Standard()...)
	r.Handle("redump :group :from :to", redump, router.Writes())
	r.Use(s.lending)
	s.server = routertest.New(t, r)
	for i, settings := range []string{"maxbytes 30000 policy lru", "maxbytes 60000 policy noeviction", "maxbytes 90000 policy volatile-lru ttl 1", "maxkeys 6"} {
		s.server.Expect(fmt.Sprintf("group add g%d index %d %s", i, i+1, settings), "OK")
	}
	s.pool = s.server.Host().Groups().Pool()
	replica := cache.NewPool()
	t.Cleanup(replica.Close)
	for _, g := range s.server.Host().Groups().All() {
		c := g.Cache()
		s.replicas[c], _ = replica.New(cache.Config{})
		s.replicas[c].SetIndex(c.Index())
		c.ObserveAttempts(func(key []byte, _ bool) { s.attempted[c] = append(s.attempted[c], string(key)) })
	}
	s.pool.Observe(s.observe)
	return s
}

func (s *seams) step() {
	before := map[*cache.Cache]int64{}
	for c := range s.replicas {
		before[c] = c.Stats().Bytes
	}
	clear(s.attempted)
	clear(s.written)
	s.last, s.changes = s.command(), 0
	if reply := s.server.Do(s.last...); reply.Err() != nil {
		code, _, _ := strings.Cut(reply.Text, " ")
		s.seen[code]++
		if s.changes > 0 {
			s.fail("it changed something, and then failed with %s", reply)
		}
	}
	for c, replica := range s.replicas {
		const timer = 64 // an expiry is never refused
		if budget, bytes := c.Config().MaxBytes, c.Stats().Bytes; budget > 0 && s.last[0] != "swapdb" && bytes > max(budget, before[c])+timer {
			s.fail("group %d went from %d to %d bytes, with a budget of %d", c.Index(), before[c], bytes, budget)
		}
		if len(s.attempted[c]) > 0 || c.Len() != replica.Len() {
			s.same("the replica", everything(replica), everything(c))
		}
		replica.Pool().Maintain()
	}
	s.server.Advance(time.Duration(s.rng.IntN(3)) * time.Millisecond)
}

func (s *seams) same(what string, got, want map[string]string) {
	s.Helper()
	for _, key := range slices.AppendSeq(slices.Collect(maps.Keys(got)), maps.Keys(want)) {
		if got[key] != want[key] {
			s.fail("%s has %s as %.200q, want %.200q", what, key, got[key], want[key])
		}
	}
}

// round runs commands beside a snapshot, in slabs that are then compacted.
func (s *seams) round(filler *cache.Cache) {
	for _, size := range []int{8 * s.rng.IntN(4), s.rng.IntN(1000), 4000} {
		for i := range 300_000 / (size + 16) {
			if err := filler.Set([]byte(strconv.Itoa(size<<16+i)), make([]byte, size)); err != nil {
				s.Fatal(err)
			}
		}
	}
	want, got := map[*cache.Cache]map[string]string{}, map[*cache.Cache]map[string]string{}
	for c := range s.replicas {
		want[c], got[c] = everything(c), map[string]string{}
	}
	snapshot, err := s.pool.Snapshot(func(it cache.Item) {
		if it.Cache != filler {
			got[it.Cache][string(it.Key)] += describeItem(it)
		}
	})
	if err != nil {
		s.Fatal(err)
	}
	for i := range 200 {
		s.step()
		if i%40 == 39 {
			snapshot.Step()
		}
		if i == 100 {
			for range 10 {
				filler.Scan(0, math.MaxInt, func(it cache.Item) bool { return s.rng.IntN(4) > 0 || filler.Delete(it.Key) })
			}
		}
	}
	for !snapshot.Step() {
	}
	for c := range want {
		s.same("the snapshot", got[c], want[c])
	}
	filler.Clear()
}

func TestEveryTypeSurvivesEvictionCompactionSnapshotsAndReplay(t *testing.T) {
	for seed := range uint64(2) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			s := newSeams(t, seed)
			filler, err := s.pool.New(cache.Config{})
			if err != nil {
				t.Fatal(err)
			}
			for range 10 {
				s.round(filler)
			}
			for _, event := range []string{"evicted", "expired", "OOM", "WRONGTYPE", "restore", "swapdb", "move_to"} {
				if s.seen[event] == 0 {
					t.Errorf("the run never met %s", event)
				}
			}
			for c := range s.replicas {
				for key := range everything(c) {
					c.Delete([]byte(key))
				}
			}
			if s.pool.Bytes() != 0 {
				t.Errorf("%d bytes are counted for no keys", s.pool.Bytes())
			}
		})
	}
}
