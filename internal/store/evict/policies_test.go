package evict

import (
	"slices"
	"testing"
)

func TestLRUMatchesAnOrderedList(t *testing.T) {
	s := newStore(NewLRU(newArena(t)), 0)
	var order []int // least recently used first
	forget := func(key int) {
		if i := slices.Index(order, key); i >= 0 {
			order = slices.Delete(order, i, i+1)
		}
	}
	churn(s, 1, forget, func(key int) {
		forget(key)
		order = append(order, key)
		over := 0
		if len(s.victims) > 0 {
			over = len(order) - s.capacity
		}
		if !slices.Equal(s.victims, order[:over]) {
			t.Fatalf("evicted %v, want %v", s.victims, order[:over])
		}
		order, s.victims = order[over:], nil
	})
}

func TestOrderOfEviction(t *testing.T) {
	tests := []struct {
		name       string
		policy     policy
		uses, want []int
	}{
		{"lru-k takes keys used once first", NewLRUK(newArena(t), 1), []int{1, 1, 2, 3, 4, 5}, []int{2, 3}},
		{"lru-k goes by the use before last", NewLRUK(newArena(t), 1), []int{1, 2, 2, 3, 3, 1, 4}, []int{1}},
		{"lru-k remembers an evicted key", NewLRUK(newArena(t), 1), []int{1, 2, 3, 4, 1, 5, 6, 7}, []int{1, 2, 3, 4, 5}},
		{"lfu takes the least used", NewLFU(newArena(t), 1), []int{1, 1, 1, 2, 2, 3, 3, 3, 4}, []int{2}},
		{"lfu takes the older of equals", NewLFU(newArena(t), 1), []int{1, 2, 3, 3, 2, 1, 4}, []int{3}},
		{"adaptive takes keys used once first", NewAdaptive(newArena(t), 1), []int{1, 1, 2, 3, 4, 5}, []int{2, 3}},
		{"adaptive remembers an evicted key", NewAdaptive(newArena(t), 1), []int{1, 2, 3, 4, 1, 5, 6, 7}, []int{1, 2, 3, 4, 5}},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			s := newStore(tt.policy, 3)
			s.use(tt.uses...)
			if !slices.Equal(s.victims, tt.want) {
				t.Errorf("evicted %v, want %v", s.victims, tt.want)
			}
		})
	}
}

func TestLFUForgetsOldPopularity(t *testing.T) {
	const favourite = -1
	s := newStore(NewLFU(newArena(t), 1), 100)
	s.use(slices.Repeat([]int{favourite}, 1000)...)
	s.use(span(0, 1000)...)
	if slices.Contains(s.victims, favourite) {
		t.Fatal("a popular key was evicted by ten cache-fulls of keys used once")
	}
	s.use(span(1000, 30_000)...)
	if !slices.Contains(s.victims, favourite) {
		t.Error("an idle key outlasted 300 cache-fulls")
	}
}

func TestRandomIsUniform(t *testing.T) {
	s := newStore(NewRandom(1), 11)
	s.use(span(0, 11)...)
	var picks [11]int
	for range 10_000 {
		picks[s.Victim()]++
	}
	for id, n := range picks[:10] {
		if n < 850 || n > 1150 {
			t.Errorf("key %d was picked %d times, want about 1000", id, n)
		}
	}
}

func TestGhostsRecallEachNoteOnceAndFewStrangers(t *testing.T) {
	const slots, keys = 8000, 2000
	var g ghosts
	d := newDice(1)
	g.slots.Init(newArena(t))
	for g.slots.Len() < slots {
		g.remember(0, 0, slots, &d)
	}
	for key := range keys {
		g.remember(hashOf(key), uint32(key), slots, &d)
	}
	recalled := func() (n int) {
		for key := range keys {
			if note, ok := g.recall(hashOf(key)); ok && note == uint32(key) {
				n++
			}
		}
		return n
	}
	strangers := 0
	for key := range keys {
		if _, ok := g.recall(hashOf(keys + key)); ok {
			strangers++
		}
	}
	if first, second := recalled(), recalled(); first < keys*99/100 || second != 0 || strangers > keys/200 {
		t.Errorf("of %d keys, recalled %d, then %d, and %d strangers", keys, first, second, strangers)
	}
}
