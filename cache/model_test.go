package cache

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// A simulation runs random commands on a pool and on plain maps. A second pool
// follows the first by its effects.
type simulation struct {
	*testing.T
	rand            *rand.Rand
	pool, follower  *Pool
	caches, mirrors []*Cache
	model           []plainCache
	bagKind         kind
	limits          bool
	loans           [][2][]byte // slices returned in this command, with copies

	snapshot       *Snapshot
	saved, atStart []plainCache
	snapshots      int
}

func TestRandomCommandsMatchAModel(t *testing.T) {
	for seed := range uint64(8) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			s := newSimulation(t, seed)
			for i := range 15_000 {
				for range 1 + s.rand.IntN(3) {
					s.operate()
				}
				s.endCommand()
				if i%1000 == 0 {
					s.compare()
				}
			}
			s.compare()
			if s.snapshots == 0 {
				t.Error("no snapshot was completed")
			}
			s.checkNothingLeaks()
		})
	}
}

func newSimulation(t *testing.T, seed uint64) *simulation {
	s := &simulation{T: t, rand: rand.New(rand.NewPCG(seed, 0)), pool: newTestPool(t), follower: newTestPool(t), limits: seed%2 == 1}
	s.bagKind = installBags(s.pool)
	installBags(s.follower)
	s.follower.SetMode(Passive)
	s.follower.SetNow(2 * testEpoch) // effects must not depend on the time
	for range 3 {
		s.caches = append(s.caches, newTestCache(t, s.pool, Config{}))
		s.mirrors = append(s.mirrors, newTestCache(t, s.follower, Config{MaxKeys: 1, TTL: time.Second}))
		s.model = append(s.model, plainCache{})
	}
	s.pool.Observe(s.observe)
	return s
}

func (s *simulation) observe(ch *Change) {
	if on, words := ch.Effect(); words != nil {
		if err := s.mirrors[on.Index()].Apply(words); err != nil {
			s.Fatal(err)
		}
	}
	if ch.Event == "expired" || ch.Event == "evicted" {
		model := s.model[ch.Cache.Index()]
		v, ok := model[string(ch.Key)]
		switch {
		case !ok, ch.Event == "expired" && s.alive(v), ch.Event == "evicted" && !ch.Cache.limited():
			s.Fatalf("%q, which is %v, was wrongly %s", ch.Key, v, ch.Event)
		case ch.Event == "evicted" && (ch.Cache.rule.never || ch.Cache.rule.volatile && v.at == 0):
			s.Fatalf("%s evicted %v", ch.Cache.config.Policy, v)
		}
		delete(model, string(ch.Key))
	}
}

func (s *simulation) alive(v plainValue) bool { return v.at == 0 || v.at >= s.pool.Now() }

func (s *simulation) lookUp(i int, key []byte) (plainValue, bool) {
	if v, ok := s.model[i][string(key)]; ok && s.alive(v) {
		return v, true
	}
	return plainValue{}, false
}

func (s *simulation) key() []byte {
	n := s.rand.IntN(1 << s.rand.IntN(13))
	if n%7 == 3 {
		return append(bytes.Repeat([]byte("k"), 52+n%9), numberedKey(n)...) // about the longest short header
	}
	if n == 1 {
		return nil
	}
	return numberedKey(n)
}

func (s *simulation) value() []byte {
	if s.rand.IntN(4) == 0 {
		return strconv.AppendInt(nil, s.rand.Int64N(1000), 10)
	}
	n := s.rand.IntN(260)
	if s.rand.IntN(60) == 0 {
		n = s.rand.IntN(1 << s.rand.IntN(19))
	}
	return bytes.Repeat([]byte{byte('a' + s.rand.IntN(26)), byte('a' + s.rand.IntN(26)), '.'}, n/3+1)[:n]
}

// store updates the model after a write, unless that failed as it should have.
func (s *simulation) store(i int, key []byte, v plainValue, isNew bool, err, wantErr error) bool {
	s.Helper()
	if wantErr == nil && errors.Is(err, ErrOOM) && s.caches[i].limited() {
		return false
	}
	if !errors.Is(err, wantErr) {
		s.Fatalf("writing %q: got %v, want %v", key, err, wantErr)
	}
	if ttl := s.caches[i].config.TTL; isNew && v.at == 0 && ttl != 0 {
		v.at = s.pool.Now() + ttl.Milliseconds()
	}
	if err == nil {
		s.model[i][string(key)] = v
	}
	return err == nil
}

func errorIf(condition bool, err error) error {
	if condition {
		return err
	}
	return nil
}

func (s *simulation) agree(what string, got, want bool) {
	s.Helper()
	if got != want {
		s.Fatalf("%s: got %t, want %t", what, got, want)
	}
}

func (s *simulation) operate() {
	i, key := s.rand.IntN(3), s.key()
	c, later := s.caches[i], s.pool.Now()-5+s.rand.Int64N(5000)
	v, present := s.lookUp(i, key)
	switch n := s.rand.IntN(100); {
	case n < 50:
		s.writeString(i, key, later)
	case n < 65:
		got, ok, err := c.Get(key)
		if !errors.Is(err, errorIf(v.isBag, ErrWrongType)) || !v.isBag && (ok != present || string(got) != v.text) {
			s.Fatalf("Get(%q) = %.20q, %t, %v; want %v", key, got, ok, err, v)
		}
		s.loans = append(s.loans, [2][]byte{got, bytes.Clone(got)})
	case n < 73:
		member := strconv.Itoa(s.rand.Int())
		err := addToBag(c, s.bagKind, key, []byte(member))
		s.store(i, key, plainValue{true, v.text + member + " ", v.at}, !present, err, errorIf(present && !v.isBag, ErrWrongType))
	case n < 80:
		s.agree("Delete", c.Delete(key), present)
		delete(s.model[i], string(key))
	case n < 86:
		s.agree("ExpireAt", c.ExpireAt(key, later), present)
		delete(s.model[i], string(key))
		if present && later > s.pool.Now() {
			s.model[i][string(key)] = plainValue{v.isBag, v.text, later}
		}
	case n < 89:
		s.agree("Persist", c.Persist(key), v.at != 0)
		if present {
			s.model[i][string(key)] = plainValue{v.isBag, v.text, 0}
		}
	case n < 99:
		s.transfer(i, key)
	default:
		s.administer(i)
	}
}

func (s *simulation) writeString(i int, key []byte, later int64) {
	c, value := s.caches[i], s.value()
	if len(s.loans) > 0 {
		value = s.loans[0][0]
	}
	v, present := s.lookUp(i, key)
	wrongType := errorIf(v.isBag, ErrWrongType)
	switch s.rand.IntN(8) {
	case 0, 1:
		s.store(i, key, plainValue{text: string(value)}, true, c.Set(key, value), nil)
	case 2:
		s.store(i, key, plainValue{text: string(value), at: later}, true, c.SetUntil(key, value, later), nil)
	case 3:
		s.store(i, key, plainValue{text: string(value), at: v.at}, !present, c.SetKeepTTL(key, value), nil)
	case 4:
		other := s.key()
		err := c.SetMany([][]byte{key, value, other, key})
		s.store(i, key, plainValue{text: string(value)}, true, err, nil)
		s.store(i, other, plainValue{text: string(key)}, true, err, nil)
	case 5:
		value = value[:min(len(value), 50_000)]
		_, err := c.Append(key, value)
		s.store(i, key, plainValue{text: v.text + string(value), at: v.at}, !present, err, wrongType)
	case 6:
		offset := s.rand.IntN(len(v.text) + 20)
		text := []byte(v.text + strings.Repeat("\x00", max(0, offset+3-len(v.text))))
		copy(text[offset:], "xyz")
		_, err := c.SetRange(key, offset, []byte("xyz"))
		s.store(i, key, plainValue{text: string(text), at: v.at}, !present, err, wrongType)
	case 7:
		n, _ := strconv.ParseInt(v.text, 10, 64)
		if wrongType == nil {
			wrongType = errorIf(present && strconv.FormatInt(n, 10) != v.text, ErrNotInteger)
		}
		_, err := c.IncrBy(key, -7)
		s.store(i, key, plainValue{text: strconv.FormatInt(n-7, 10), at: v.at}, !present, err, wrongType)
	}
}

func (s *simulation) transfer(i int, key []byte) {
	j, newKey := s.rand.IntN(3), s.key()
	v, present := s.lookUp(i, key)
	switch s.rand.IntN(3) {
	case 0:
		err := s.caches[i].Rename(key, newKey)
		if s.store(i, newKey, v, false, err, errorIf(!present, ErrNoSuchKey)) && !bytes.Equal(key, newKey) {
			delete(s.model[i], string(key))
		}
	case 1:
		if ok, err := s.caches[i].Copy(key, s.caches[j], newKey); ok || err != nil {
			s.store(j, newKey, v, true, err, errorIf(i == j && bytes.Equal(key, newKey), ErrSameKey))
		} else {
			s.agree("Copy", ok, present)
		}
	case 2:
		_, taken := s.lookUp(j, key)
		ok, err := s.caches[i].Move(key, s.caches[j])
		if err == nil {
			s.agree("Move", ok, present && !taken)
		}
		if (ok || err != nil) && s.store(j, key, v, true, err, errorIf(i == j, ErrSameKey)) {
			delete(s.model[i], string(key))
		}
	}
}

func (s *simulation) administer(i int) {
	var err error
	switch n, j := s.rand.IntN(40), s.rand.IntN(3); {
	case n == 0:
		s.caches[i].Clear()
		s.model[i] = plainCache{}
	case n < 5:
		err = s.caches[i].Swap(s.caches[j])
		s.model[i], s.model[j] = s.model[j], s.model[i]
	case n < 20:
		policies := s.pool.Policies()
		config := Config{Policy: policies[s.rand.IntN(len(policies))], TTL: time.Duration(s.rand.IntN(3)/2) * 3 * time.Second}
		if s.limits && i > 0 { // cache 0 is the tenant that must lose nothing
			config.MaxBytes, config.MaxKeys = s.rand.Int64N(4)*100_000, s.rand.Int64N(4)*200
		}
		err = s.caches[i].Configure(config)
	case s.snapshot == nil:
		s.startSnapshot()
	case n == 20:
		s.snapshot.Close()
		s.snapshot = nil
	}
	if err != nil {
		s.Fatal(err)
	}
}

func (s *simulation) startSnapshot() {
	s.saved, s.atStart = []plainCache{{}, {}, {}}, nil
	for _, model := range s.model {
		s.atStart = append(s.atStart, maps.Clone(model))
	}
	var err error
	s.snapshot, err = s.pool.Snapshot(func(it Item) {
		saved := s.saved[it.Cache.Index()]
		if _, twice := saved[string(it.Key)]; twice {
			s.Fatalf("the snapshot has %q twice", it.Key)
		}
		saved[string(it.Key)] = plainValueOf(it)
	})
	if err != nil {
		s.Fatal(err)
	}
}

func (s *simulation) endCommand() {
	if slices.ContainsFunc(s.loans, func(l [2][]byte) bool { return !bytes.Equal(l[0], l[1]) }) {
		s.Fatal("a slice changed before its command ended")
	}
	s.loans = nil
	s.pool.Settle()
	s.follower.Settle()
	s.pool.SetNow(s.pool.Now() + s.rand.Int64N(3))
	if s.rand.IntN(50) == 0 {
		s.pool.Maintain()
		s.follower.Maintain()
	}
	if s.snapshot != nil && s.rand.IntN(10) == 0 && s.snapshot.advance() {
		for i := range s.saved {
			sameContents(s, "snapshot", s.saved[i], s.atStart[i])
		}
		s.snapshot = nil
		s.snapshots++
	}
}

func (s *simulation) compare() {
	finishUpkeep(s.pool)
	auditPool(s, s.pool)
	auditPool(s, s.follower)
	for i, c := range s.caches {
		sameContents(s, "contents", plainContents(c), s.model[i])
		sameContents(s, "replay", plainContents(s.mirrors[i]), s.model[i])
		if c.overBudget() && c.table.members() > 1 {
			s.Fatalf("%+v exceeds %+v", c.Stats(), c.config)
		}
		for key, v := range s.model[i] {
			if !s.alive(v) {
				s.Fatalf("upkeep left %q, which has expired", key)
			}
		}
	}
}

func (s *simulation) checkNothingLeaks() {
	if s.snapshot != nil {
		s.snapshot.Close()
	}
	for key := range s.model[0] {
		s.caches[0].Delete([]byte(key))
	}
	s.caches[1].Clear()
	s.caches[2].Drop()
	finishUpkeep(s.pool)
	if p := s.pool; p.total != (usage{}) || p.arena.Live() != 0 || p.arena.Waste() > 1<<20 {
		s.Fatalf("an empty pool counts %+v, and has %d bytes live and %d wasted", p.total, p.arena.Live(), p.arena.Waste())
	}
}
