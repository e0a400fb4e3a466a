package cache

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
)

// limitSystem has the system refuse the pool more than limit bytes.
func limitSystem(p *Pool, limit int64) {
	p.arena.Allow = func(total int64) bool { return total <= limit }
}

// runEffect runs an effect's words as a client's command would be, in the pool's own mode.
func runEffect(c *Cache, command string, args ...[]byte) error {
	return c.pool.replays[command].run(c, args)
}

// describe sums up all that a key holds.
func describe(c *Cache, key []byte) string {
	it, ok := c.Peek(key)
	if !ok {
		return "absent"
	}
	var sum, order uint32
	for word := range it.Words() {
		sum += crc32.ChecksumIEEE(word)
		if it.Type == TypeList {
			order = crc32.Update(order, crc32.IEEETable, word)
		}
	}
	for member, score := range it.Scored() {
		sum += crc32.ChecksumIEEE(member) * uint32(score+1)
	}
	return fmt.Sprint(it.Type, it.Len(), it.ExpiresAt, sum, order)
}

// A shortage draws writes of every type for a pool whose system keeps refusing.
type shortage struct {
	*rand.Rand
	noise []byte
}

const shortageKeys = 40 // of each type

func (s shortage) key(prefix byte) []byte {
	return fmt.Appendf(nil, "%c%d", prefix, s.IntN(shortageKeys))
}

func (s shortage) number(limit int) []byte { return strconv.AppendInt(nil, int64(s.IntN(limit)), 10) }

// word is often one that has been drawn before, and now and then long.
func (s shortage) word() []byte {
	if s.IntN(40) == 0 {
		return s.noise[s.IntN(100):][:s.IntN(1<<(10+s.IntN(11)))]
	}
	return s.noise[s.IntN(30):][:1<<s.IntN(8)]
}

func (s shortage) words(multiple int) (words [][]byte) {
	for range multiple * (1 + s.IntN(1<<s.IntN(7))) {
		words = append(words, s.word())
	}
	return words
}

// draw returns a write's name, whether it may be refused, the write, and its keys.
func (s shortage) draw() (name string, grows bool, write func(*Cache) error, keys [][]byte) {
	effect := func(grows bool, command string, key []byte, args ...[]byte) (string, bool, func(*Cache) error, [][]byte) {
		all := append([][]byte{key}, args...)
		return command, grows, func(c *Cache) error { return runEffect(c, command, all...) }, all[:1]
	}
	prefix := "slhez"[s.IntN(5)]
	key, other := s.key(prefix), s.key(prefix)
	switch s.IntN(26) {
	case 0, 1:
		return effect(true, "SET", s.key('s'), s.noise[:s.IntN(1<<s.IntN(21))])
	case 2:
		return effect(true, "APPEND", s.key('s'), s.word())
	case 3:
		return effect(true, "SETRANGE", s.key('s'), s.number(300_000), s.word())
	case 4:
		key, fields := s.key('s'), []BitField{{Offset: s.Int64N(4 << 20), Width: 9}}
		flip := func(_ int, old uint64) uint64 { return ^old }
		return "BITFIELD", true, func(c *Cache) error { return c.UpdateBits(key, fields, flip) }, [][]byte{key}
	case 5:
		pairs := [][]byte{s.key('s'), s.word(), s.key('s'), s.noise[:s.IntN(200_000)]}
		return "MSET", true, func(c *Cache) error { return c.SetMany(pairs) }, [][]byte{pairs[0], pairs[2]}
	case 6, 7:
		return effect(true, End(s.IntN(2) == 0).choose("LPUSH", "RPUSH"), s.key('l'), s.words(1)...)
	case 8:
		return effect(true, "LSET", s.key('l'), s.number(5), s.word())
	case 9:
		return effect(true, "LINSERT", s.key('l'), []byte("AFTER"), s.word(), s.word())
	case 10:
		return effect(false, "LPOP", s.key('l'), s.number(9))
	case 11:
		return effect(false, "LREM", s.key('l'), s.number(9), s.word())
	case 12:
		return effect(false, "LTRIM", s.key('l'), s.number(3), s.number(1<<s.IntN(12)))
	case 13, 14:
		return effect(true, "HSET", s.key('h'), s.words(2)...)
	case 15:
		return effect(false, "HDEL", s.key('h'), s.words(1)...)
	case 16:
		return effect(true, "SADD", s.key('e'), s.words(1)...)
	case 17:
		return effect(false, "SREM", s.key('e'), s.words(1)...)
	case 18:
		args := s.words(2)
		for i := 0; i < len(args); i += 2 {
			args[i] = s.number(100)
		}
		return effect(true, "ZADD", s.key('z'), args...)
	case 19:
		return effect(false, "ZREMRANGEBYRANK", s.key('z'), s.number(9), s.number(20))
	case 20:
		return effect(true, "PEXPIREAT", key, strconv.AppendInt(nil, 2*testEpoch+s.Int64N(9), 10))
	case 21:
		return "RENAME", true, func(c *Cache) error { return c.Rename(key, other) }, [][]byte{key, other}
	case 22:
		return "COPY", true, func(c *Cache) error { _, err := c.Copy(key, c, other); return err }, [][]byte{other}
	case 23, 24:
		v := s.value(prefix)
		return "STORE " + string(v.Type), true, func(c *Cache) error { return c.Store(key, v, "restore") }, [][]byte{key}
	}
	return effect(false, "DEL", key)
}

func (s shortage) value(prefix byte) Value {
	types := map[byte]Type{'s': TypeString, 'l': TypeList, 'h': TypeHash, 'e': TypeSet, 'z': TypeZSet}
	v := Value{Type: types[prefix], Words: s.words(2), ExpiresAt: 2 * testEpoch * s.Int64N(2)}
	switch v.Type {
	case TypeString:
		v.Words = v.Words[:1]
	case TypeZSet:
		slices.SortFunc(v.Words, bytes.Compare)
		for i, member := range slices.CompactFunc(v.Words, bytes.Equal) {
			v.Scored = append(v.Scored, Scored{member, float64(i)})
		}
		v.Words = nil
	}
	return v
}

// The model is a pool with no limit, which gets the writes that were not refused.
func TestWritesAreWholeOrRefusedWhenTheSystemIsShort(t *testing.T) {
	refused := map[string]int{}
	for seed := range uint64(3) {
		s := shortage{rand.New(rand.NewPCG(seed, 1)), make([]byte, 2<<20)}
		_, _ = rand.NewChaCha8([32]byte{}).Read(s.noise) // it cannot fail
		p := newTestPool(t)
		c, model := newTestCache(t, p, Config{}), newTestCache(t, newTestPool(t), Config{})
		for step := range 8000 {
			if step%500 == 0 {
				limitSystem(p, []int64{60 << 20, 0, 75 << 20, 30 << 20}[step/500%4])
				if err := c.Configure(Config{Policy: p.Policies()[s.IntN(len(p.Policies()))]}); err != nil {
					t.Fatal(err)
				}
				finishUpkeep(p)
				auditPool(t, p)
			}
			name, grows, write, keys := s.draw()
			if s.IntN(4) == 0 {
				describe(c, keys[0]) // lends its blocks, so that the write must copy them
			}
			if err := write(c); errors.Is(err, ErrOOM) && grows {
				refused[name]++
			} else if want := write(model); fmt.Sprint(err) != fmt.Sprint(want) {
				t.Fatalf("seed %d, step %d: %s gave %v, want %v", seed, step, name, err, want)
			}
			for _, key := range keys {
				if got, want := describe(c, key), describe(model, key); got != want {
					t.Fatalf("seed %d, step %d: after %s, %s is %s, want %s", seed, step, name, key, got, want)
				}
			}
			p.Settle()
			model.pool.Settle()
			if step%20 == 0 {
				p.Maintain()
			}
		}
		model.Scan(0, model.Len(), func(it Item) bool {
			if got, want := describe(c, it.Key), describe(model, it.Key); got != want {
				t.Errorf("seed %d: %s is %s, want %s", seed, it.Key, got, want)
			}
			return true
		})
		c.Clear()
		finishUpkeep(p)
		if p.arena.Live() != 0 {
			t.Errorf("seed %d: an empty pool has %d bytes live", seed, p.arena.Live())
		}
	}
	for _, name := range []string{
		"SET", "APPEND", "SETRANGE", "BITFIELD", "MSET", "LPUSH", "LSET", "LINSERT", "HSET", "SADD", "ZADD", "COPY",
		"STORE string", "STORE list", "STORE hash", "STORE set", "STORE zset",
	} {
		if refused[name] == 0 {
			t.Errorf("no %s was refused", name)
		}
	}
}

// fillSystem has the system refuse all further memory, and repeats a write until that
// is refused too. It returns how many succeeded.
func fillSystem(t *testing.T, p *Pool, write func(i int) error) (n int) {
	t.Helper()
	limitSystem(p, 0)
	for ; ; n++ {
		err := write(n)
		p.Settle()
		if errors.Is(err, ErrOOM) {
			return n
		}
		if err != nil {
			t.Fatal(err)
		}
	}
}

func setFiller(c *Cache, size int) func(int) error {
	value := make([]byte, size)
	return func(i int) error { return c.Set(fmt.Append(nil, "filler:", i), value) }
}

// Each of these would allocate more than the reserve if memory were plentiful.
func TestCommandsThatCannotFailNeedNoMoreThanTheReserve(t *testing.T) {
	key, big := []byte("k"), make([]byte, 12<<20)
	var members, elems [][]byte
	for i := range 300_000 {
		members = append(members, numberedKey(i))
	}
	for range 10_000 {
		elems = append(elems, big[:900], big[:1])
	}
	for _, tc := range []struct {
		name  string
		value Value
		edit  func(c *Cache) error
		left  int
	}{
		{"LREM", Value{Type: TypeList, Words: elems}, func(c *Cache) error { return runEffect(c, "LREM", key, []byte("0"), big[:1]) }, 10_000},
		{"LTRIM", Value{Type: TypeList, Words: append([][]byte{big}, members...)}, func(c *Cache) error { return runEffect(c, "LTRIM", key, []byte("0"), []byte("1")) }, 2},
		{"SREM", Value{Type: TypeSet, Words: members}, func(c *Cache) error { return runEffect(c, "SREM", append([][]byte{key}, members[1:]...)...) }, 1},
		{"SETRANGE", Value{Type: TypeString, Words: [][]byte{big}}, func(c *Cache) error { return runEffect(c, "SETRANGE", key, []byte("9"), key) }, 1},
	} {
		t.Run(tc.name, func(t *testing.T) {
			p := newTestPool(t)
			c := newTestCache(t, p, Config{})
			if err := c.Store(key, tc.value, ""); err != nil {
				t.Fatal(err)
			}
			fillSystem(t, p, setFiller(c, 1000))
			err := tc.edit(c)
			if it, _ := c.Peek(key); err != nil || it.Len() != tc.left {
				t.Errorf("%d are left, with the error %v", it.Len(), err)
			}
		})
	}
}

func TestWritesResumeOnceMemoryIsFreed(t *testing.T) {
	for _, size := range []int{64, 5000, 100_000, 1 << 20} {
		p := newTestPool(t)
		c := newTestCache(t, p, Config{})
		limitSystem(p, 100<<20)
		set, n := setFiller(c, size), 0
		for ; set(n) == nil; n++ {
			p.Settle()
		}
		for i := 0; i < n; i += 4 {
			c.Delete(fmt.Append(nil, "filler:", i))
			p.Settle()
		}
		finishUpkeep(p)
		for i := range n / 8 {
			if err := set(n + i); err != nil {
				t.Fatalf("values of %d bytes: write %d after deleting %d: %v", size, i, n/4, err)
			}
			p.Settle()
		}
		for set(n) == nil {
			p.Settle()
			n++
		}
		c.Clear()
		p.Settle()
		if err := set(0); err != nil {
			t.Errorf("values of %d bytes: just after a flush: %v", size, err)
		}
	}
}

func TestExpiriesAndPoliciesStopGrowingWhenTheSystemIsShort(t *testing.T) {
	p := newTestPool(t)
	c := newTestCache(t, p, Config{Policy: "noeviction"})
	const keys = 750_000 // their timers need more than the reserve
	fillCache(t, c, 0, keys, 8)
	fillSystem(t, p, setFiller(c, 8))
	kept := c.Len() - 100
	if err := c.Configure(Config{Policy: "lru-k", MaxKeys: int64(kept)}); err != nil {
		t.Fatal(err)
	}
	finishUpkeep(p)
	if c.Len() != kept {
		t.Errorf("eviction left %d keys", c.Len())
	}
	i := 0
	defer func() {
		err, _ := recover().(error)
		if at, _ := c.Expiry(numberedKey(i)); !errors.Is(err, ErrOOM) || at != 0 || i < 1000 {
			t.Errorf("expiry %d ended with %v, and is %d", i, err, at)
		}
		auditPool(t, p)
	}()
	for ; i < keys; i++ {
		c.ExpireAt(numberedKey(i), 2*testEpoch)
		p.Settle()
	}
}

func TestReplayGoesFurtherThanClientsAndThenFails(t *testing.T) {
	p := newTestPool(t)
	c := newTestCache(t, p, Config{})
	fillCache(t, c, 0, 1, 8)
	fillSystem(t, p, setFiller(c, 1000))
	value := make([]byte, 1000)
	n := fillSystem(t, p, func(i int) error { return c.Apply([][]byte{[]byte("SET"), numberedKey(i), value}) })
	if n < 1000 || c.Exists(numberedKey(n)) {
		t.Errorf("%d effects were applied", n)
	}
}

func TestCustomValuesLeaveTheGoHeapRoom(t *testing.T) {
	p, key := newTestPool(t), []byte("k")
	c := newTestCache(t, p, Config{})
	sizes := &ValueType[int]{
		Name:   "size",
		Size:   func(n int) int { return n },
		Encode: func(dst []byte, n int) []byte { return strconv.AppendInt(dst, int64(n), 10) },
		Decode: func(data []byte) (int, error) { return strconv.Atoi(string(data)) },
	}
	limitSystem(p, 1<<30)
	if err := errors.Join(p.AddValueType(sizes), sizes.Set(c, key, 1<<20)); err != nil {
		t.Fatal(err)
	}
	err := sizes.Set(c, key, 1<<36)
	if n, _, _ := sizes.Get(c, key); !errors.Is(err, ErrOOM) || n != 1<<20 {
		t.Errorf("the value is %d after the error %v", n, err)
	}
}
