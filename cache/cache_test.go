package cache

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestScanMeetsEveryKeyThatStaysWhileTheTableGrowsAndShrinks(t *testing.T) {
	for seed := range uint64(2) {
		p, r := newTestPool(t), rand.New(rand.NewPCG(seed, 0))
		c := newTestCache(t, p, Config{})
		fillCache(t, c, 0, 10_000, 1) // every fifth stays
		seen := map[string]bool{}
		for cursor, step := uint64(0), 0; step == 0 || cursor != 0; step++ {
			cursor = c.Scan(cursor, 50, func(it Item) bool { seen[string(it.Key)] = true; return true })
			for range 1000 {
				if n := r.IntN(20_000); n%5 != 0 && step/30%2 == int(seed%2) {
					c.Delete(numberedKey(n))
				} else if n%5 != 0 {
					fillCache(t, c, n, n+1, 1)
				}
			}
			p.Maintain()
		}
		for i := 0; i < 10_000; i += 5 {
			if !seen[string(numberedKey(i))] {
				t.Fatalf("seed %d: key %d was missed", seed, i)
			}
		}
	}
}

func TestKeysExpireToTheMillisecondWithoutBeingRead(t *testing.T) {
	p := newTestPool(t)
	c := newTestCache(t, p, Config{TTL: time.Second})
	newTestCache(t, p, Config{})
	fillCache(t, c, 0, 5000, 1)
	finishUpkeep(p)
	if s := c.Stats(); p.Due() != testEpoch+1001 || s.Expiring != 5000 || s.AvgTTL != time.Second {
		t.Fatalf("due at %d, with %+v", p.Due(), s)
	}
	p.SetNow(testEpoch + 1000)
	if !c.Touch(numberedKey(0)) {
		t.Error("a key is gone in its last millisecond")
	}
	p.SetNow(testEpoch + 1001)
	if c.Touch(numberedKey(0)) {
		t.Error("a key outlives its expiry")
	}
	if key, ok := c.RandomKey(); ok {
		t.Errorf("RandomKey returned %q, which has expired", key)
	}
	c.Scan(0, 5000, func(it Item) bool { t.Errorf("Scan met %q, which has expired", it.Key); return false })
	finishUpkeep(p)
	if s := c.Stats(); s != (Stats{Hits: 1, Misses: 1, Expiries: 5000}) || p.Due() != math.MaxInt64 {
		t.Errorf("ended with %+v, due at %d", s, p.Due())
	}
}

func TestAPassivePoolHidesExpiredKeysAndRemovesNothing(t *testing.T) {
	p := newTestPool(t)
	c := newTestCache(t, p, Config{MaxKeys: 1, TTL: time.Second})
	p.SetMode(Passive)
	fillCache(t, c, 0, 3, 1)
	c.ExpireAt(numberedKey(0), testEpoch-1)
	finishUpkeep(p)
	if s := c.Stats(); c.Exists(numberedKey(0)) || c.Len() != 3 || s.Expiring != 1 {
		t.Errorf("passive: %+v", s)
	}
	p.SetMode(Replay)
	if !c.Exists(numberedKey(0)) {
		t.Error("the primary's commands do not see the expired key")
	}
	p.SetMode(Active)
	finishUpkeep(p)
	if c.Stats().Expiries != 1 || c.Stats().Evictions != 1 {
		t.Errorf("after promotion: %+v", c.Stats())
	}
}

func TestChangesCarryRedissEventsAndEffects(t *testing.T) {
	p := newTestPool(t)
	c, other := newTestCache(t, p, Config{}), newTestCache(t, p, Config{TTL: time.Second})
	other.SetIndex(7)
	p.SetNow(1000)
	var log []string
	stop := p.Observe(func(ch *Change) {
		line := fmt.Sprintf("%d %c %s %s", ch.Cache.Index(), max(ch.Class, '!'), ch.Event, ch.Key)
		if on, words := ch.Effect(); on != nil {
			line += fmt.Sprintf(" = %d %s", on.Index(), bytes.Join(words, []byte(" ")))
		}
		log = append(log, line)
	})
	a, b := []byte("a"), []byte("b")
	for _, step := range []struct {
		do   func()
		want string
	}{
		{func() { _ = c.SetUntil(a, []byte("1"), 1500) }, "0 n new a; 0 $ set a = 0 SET a 1 PXAT 1500; 0 g expire a"},
		{func() { _, _ = c.IncrBy(a, 2) }, "0 $ incrby a = 0 SET a 3 PXAT 1500"},
		{func() { c.Persist(a) }, "0 g persist a = 0 PERSIST a"},
		{func() { c.Persist(a); c.Delete(b) }, ""},
		{func() { _ = c.Rename(a, b) }, "0 n new b; 0 g rename_from a = 0 RENAME a b; 0 g rename_to b"},
		{func() { _, _ = c.Copy(b, other, a) }, "7 n new a; 7 g copy_to a = 0 COPY b a DB 7 REPLACE; 7 g expire a = 7 PEXPIREAT a 2000"},
		{func() { _, _ = other.Move(a, c) }, "0 n new a; 7 g move_from a = 7 MOVE a 0; 0 g move_to a"},
		{func() { c.ExpireAt(b, 1000) }, "0 g del b = 0 DEL b"},
		{func() { p.SetNow(3000); _, _ = c.Append(a, b) }, "0 x expired a = 0 DEL a; 0 n new a; 0 $ append a = 0 APPEND a b"},
		{func() { _ = c.Swap(other) }, "0 ! swapdb  = 0 SWAPDB 0 7; 7 ! swapdb "},
		{func() { c.Clear(); other.Drop() }, "0 ! flushdb  = 0 FLUSHDB; 7 ! drop "},
		{func() { stop(); c.Clear() }, ""},
	} {
		log = nil
		step.do()
		if strings.Join(log, "; ") != step.want {
			t.Errorf("got  %s\nwant %s", strings.Join(log, "; "), step.want)
		}
	}
}

func TestAnObserverMayReadButNotWrite(t *testing.T) {
	p := newTestPool(t)
	c := newTestCache(t, p, Config{})
	stop := p.Observe(func(ch *Change) {
		if c.Touch(ch.Key) {
			c.Delete(ch.Key)
		}
	})
	defer func() {
		if recover() == nil || c.Stats().Hits != 0 {
			t.Errorf("no panic, or the read was counted: %+v", c.Stats())
		}
		stop()
		fillCache(t, c, 0, 2, 1)
	}()
	fillCache(t, c, 0, 1, 1)
}

func TestBadInputIsRefused(t *testing.T) {
	p := newTestPool(t)
	c, dropped := newTestCache(t, p, Config{}), newTestCache(t, p, Config{})
	dropped.Drop()
	key := []byte("k")
	if _, err := c.IncrBy(key, math.MinInt64); err != nil {
		t.Fatal(err)
	}
	second := func(_ any, err error) error { return err }
	for i, test := range []struct{ got, want error }{
		{second(c.IncrBy(key, -1)), ErrOverflow},
		{second(c.SetRange(key, math.MaxInt, key)), ErrTooLong},
		{second(c.SetRange(key, -1, key)), ErrOffset},
		{dropped.Set(key, key), ErrDropped},
		{second(c.Move(key, dropped)), ErrDropped},
		{c.Swap(newTestCache(t, newTestPool(t), Config{})), errOtherPool},
	} {
		if !errors.Is(test.got, test.want) {
			t.Errorf("case %d: got %v, want %v", i, test.got, test.want)
		}
	}
	for _, effect := range []string{"", "NOPE k", "SET k", "SET k v EX 1", "set k v pxat x", "MOVE k 1", "SWAPDB 0 9", "RENAME x y"} {
		if c.Apply(bytes.Fields([]byte(effect))) == nil {
			t.Errorf("%q was applied", effect)
		}
	}
	sameContents(t, "afterwards", plainContents(c), plainCache{"k": {text: "-9223372036854775808"}})
}

func TestPeekDescribesAKeyWithoutUsingIt(t *testing.T) {
	p := newTestPool(t)
	c := newTestCache(t, p, Config{})
	fillCache(t, c, 0, 1, 50)
	p.SetNow(testEpoch + 3_600_000)
	c.Exists(numberedKey(0))
	it, _ := c.Peek(numberedKey(0))
	if it.Type != TypeString || it.Encoding() != "raw" || it.Size() != c.Stats().Bytes || it.Idle() != time.Hour || len(slices.Collect(it.Words())[0]) != 50 {
		t.Errorf("%s, %s, %d bytes, idle for %v", it.Type, it.Encoding(), it.Size(), it.Idle())
	}
	c.Touch(numberedKey(0))
	if it.Idle() != 0 {
		t.Errorf("idle for %v after a read", it.Idle())
	}
}

func TestALentValueSurvivesWritesToItsKey(t *testing.T) {
	for _, size := range []int{10, 1000, 100_000} {
		c := newTestCache(t, newTestPool(t), Config{})
		key, want := []byte("k"), bytes.Repeat([]byte("a"), size)
		if err := c.Set(key, want); err != nil {
			t.Fatal(err)
		}
		old, _, _ := c.Get(key)
		_, err1 := c.Append(key, key)
		_, err2 := c.SetRange(key, 0, key)
		if err := errors.Join(err1, err2, c.Set(key, make([]byte, size))); err != nil {
			t.Fatal(err)
		}
		c.Clear()
		if err := c.Set(key, make([]byte, size)); err != nil || !slices.Equal(old, want) {
			t.Errorf("%d bytes: the value changed, or %v", size, err)
		}
	}
}

func TestAppendInALoopSeldomCopies(t *testing.T) {
	p := newTestPool(t)
	c := newTestCache(t, p, Config{})
	key, copied := []byte("k"), 0
	var at *byte
	const appends, piece = 50_000, "0123456789012345678901234567890123456789"
	for range appends {
		if _, err := c.Append(key, []byte(piece)); err != nil {
			t.Fatal(err)
		}
		if value, _, _ := c.Get(key); &value[0] != at {
			at, copied = &value[0], copied+len(value)
		}
		p.Settle()
	}
	if copied > 3*appends*len(piece) {
		t.Errorf("copied %d bytes to build %d", copied, appends*len(piece))
	}
}

func TestWritesAloneKeepWasteBounded(t *testing.T) {
	const budget = 8 << 20
	p := newTestPool(t)
	c := newTestCache(t, p, Config{MaxBytes: budget, Policy: "random"})
	next := 0
	for _, size := range []int{40, 700, 9000, 150, 60_000} {
		for end := next + budget/(size+50); next < end; next++ {
			fillCache(t, c, next, next+1, size)
			if p.arena.Waste() > 6<<20 {
				t.Fatalf("%d bytes wasted with values of %d", p.arena.Waste(), size)
			}
		}
	}
	for range 50 {
		c.Clear()
		fillCache(t, c, 0, 1000, 4000)
		if p.arena.Live() > 2*budget {
			t.Fatalf("%d bytes are live after clearing", p.arena.Live())
		}
	}
}

func TestGetAndSetAllocateNothing(t *testing.T) {
	p := newTestPool(t)
	c := newTestCache(t, p, Config{MaxBytes: 1 << 20})
	fillCache(t, c, 0, 100, 64)
	key, counter, value := numberedKey(5), []byte("n"), make([]byte, 64)
	work := func() {
		_, _, _ = c.Get(key)
		_ = c.SetUntil(key, value, testEpoch+1000)
		_, _ = c.IncrBy(counter, 1)
		p.Settle()
	}
	plain := testing.AllocsPerRun(100, work)
	p.Observe(func(ch *Change) { ch.Effect() })
	if observed := testing.AllocsPerRun(100, work); plain != 0 || observed != 0 {
		t.Errorf("%v allocations, and %v with an observer", plain, observed)
	}
}
