package cache

import "container/heap"

// A rank is a cache's place in one ranking.
type rank struct {
	cache *Cache
	score int64
	place int // 1 + its position; 0 if not ranked
}

func (r *rank) ranked() bool { return r.place != 0 }

// A ranking is a heap of caches, with the lowest score at position 0.
type ranking []*rank

func (h *ranking) set(r *rank, score int64) {
	r.score = score
	if r.ranked() {
		heap.Fix(h, r.place-1)
	} else {
		heap.Push(h, r)
	}
}

func (h *ranking) remove(r *rank) {
	if r.ranked() {
		heap.Remove(h, r.place-1)
	}
}

func (h *ranking) Len() int           { return len(*h) }
func (h *ranking) Less(i, j int) bool { return (*h)[i].score < (*h)[j].score }

func (h *ranking) Swap(i, j int) {
	s := *h
	s[i], s[j] = s[j], s[i]
	s[i].place, s[j].place = i+1, j+1
}

func (h *ranking) Push(x any) {
	r := x.(*rank)
	*h = append(*h, r)
	r.place = len(*h)
}

func (h *ranking) Pop() any {
	last := len(*h) - 1
	r := (*h)[last]
	(*h)[last], *h, r.place = nil, (*h)[:last], 0
	return r
}
