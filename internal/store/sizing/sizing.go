// Package sizing estimates how often a cache would miss at other sizes. It runs miniature caches on
// the keys whose hashes fall in a sample, each with the same share of its budget. The method is that
// of Waldspurger, Saemundsson, Ahmad and Park (2017).
package sizing

import "github.com/respmux/respmux/internal/store/evict"

// Scales are the miniatures' budgets, as multiples of the real one.
var Scales = [...]float64{0.5, 1, 2, 4}

// A Policy is as cache.Policy.
type Policy interface {
	Add(hash uint64)
	Touch(id int)
	Remove(id int, hash uint64, evicted bool)
	Victim() (id int)
}

// A Key is what the real cache knows of one.
type Key struct {
	Hash    uint64
	Bytes   int64 // 0 if it does not have the key
	Expires int64 // or 0
}

// A sampled is a key that some miniature has.
type sampled struct {
	Key
	ids       [len(Scales)]int32 // its number in each, from 1; or 0
	refilling bool               // only the real cache missed it, so the next write is not a use
}

type miniature struct {
	policy                   Policy
	keys                     []*sampled
	bytes, maxBytes, maxKeys int64
	misses                   float64
	hasEvicted               bool
}

// A Model is the miniatures of one cache.
type Model struct {
	keys       map[uint64]*sampled
	spare      []*sampled
	miniatures [len(Scales)]miniature
}

// New returns a model of a budget, of which the sample's share is given. A limit of 0 is none,
// but a miniature never has more than most keys for each of its scale.
func New(maxBytes, maxKeys float64, most int, newPolicy func() Policy) *Model {
	m := &Model{keys: map[uint64]*sampled{}}
	if maxKeys == 0 || maxKeys > float64(most) {
		maxKeys = float64(most)
	}
	for i, scale := range Scales {
		m.miniatures[i] = miniature{policy: newPolicy(), maxBytes: int64(maxBytes * scale), maxKeys: max(int64(maxKeys*scale+0.5), 1)}
	}
	return m
}

// Read records a read. A miniature that misses what the real cache has takes it, as if the client had stored it.
func (m *Model) Read(k Key, now int64) {
	s := m.keys[k.Hash]
	if s != nil && s.Expires != 0 && s.Expires < now {
		m.forget(s)
		s = nil
	}
	if s == nil && k.Bytes > 0 {
		s = m.track(k)
	}
	for i := range m.miniatures {
		switch c := &m.miniatures[i]; {
		case s != nil && s.ids[i] != 0:
			c.policy.Touch(int(s.ids[i] - 1))
		case k.Bytes == 0:
			c.misses++
		default:
			if c.hasEvicted { // otherwise the key is from before the model
				c.misses++
			}
			m.add(i, s)
		}
	}
	if s != nil {
		s.refilling = k.Bytes == 0
	}
}

// Write records what a key has become.
func (m *Model) Write(k Key) {
	s := m.keys[k.Hash]
	switch {
	case k.Bytes == 0 && s != nil:
		m.forget(s)
		return
	case k.Bytes == 0:
		return
	case s == nil:
		s = m.track(k)
	}
	grown, isUse := k.Bytes-s.Bytes, !s.refilling
	s.Key, s.refilling = k, false
	for i := range m.miniatures {
		c := &m.miniatures[i]
		if s.ids[i] == 0 {
			m.add(i, s)
			continue
		}
		if isUse {
			c.policy.Touch(int(s.ids[i] - 1))
		}
		c.bytes += grown
	}
}

func (m *Model) track(k Key) *sampled {
	var s *sampled
	if n := len(m.spare); n > 0 {
		s, m.spare = m.spare[n-1], m.spare[:n-1]
	} else {
		s = new(sampled)
	}
	*s, m.keys[k.Hash] = sampled{Key: k}, s
	return s
}

// add makes room first, a bounded amount of it, so that the new key stays.
func (m *Model) add(i int, s *sampled) {
	const maxEvictions = 16
	c := &m.miniatures[i]
	for range min(maxEvictions, len(c.keys)) {
		if int64(len(c.keys)) < c.maxKeys && (c.maxBytes == 0 || c.bytes+s.Bytes <= c.maxBytes) {
			break
		}
		c.hasEvicted = true
		m.remove(i, c.keys[c.policy.Victim()], true)
	}
	c.keys, c.bytes = append(c.keys, s), c.bytes+s.Bytes
	s.ids[i] = int32(len(c.keys))
	c.policy.Add(s.Hash)
}

func (m *Model) remove(i int, s *sampled, evicted bool) {
	c, id := &m.miniatures[i], s.ids[i]
	c.policy.Remove(int(id-1), s.Hash, evicted)
	last := c.keys[len(c.keys)-1]
	c.keys[id-1], last.ids[i] = last, id
	c.keys, c.bytes, s.ids[i] = c.keys[:len(c.keys)-1], c.bytes-s.Bytes, 0
	if s.ids == [len(Scales)]int32{} {
		delete(m.keys, s.Hash)
		m.spare = append(m.spare, s)
	}
}

func (m *Model) forget(s *sampled) {
	for i, id := range s.ids {
		if id != 0 {
			m.remove(i, s, false)
		}
	}
}

// Misses returns the misses at each scale, as ratios to those at the real size. A ratio cancels most of
// the luck of the sample. They are all 1 before the first miss.
func (m *Model) Misses() (ratios [len(Scales)]float64) {
	for i := range ratios {
		ratios[i] = (m.miniatures[i].misses + 1) / (m.miniatures[1].misses + 1)
	}
	return ratios
}

// Age halves the weight of the reads so far.
func (m *Model) Age() {
	for i := range m.miniatures {
		m.miniatures[i].misses /= 2
	}
}

// Release frees the policies' memory, which is little.
func (m *Model) Release() {
	for i := range m.miniatures {
		for r, ok := m.miniatures[i].policy.(evict.Releaser); ok && !r.Release(); {
		}
	}
}
