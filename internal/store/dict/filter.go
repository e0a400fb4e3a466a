package dict

import "github.com/respmux/respmux/internal/store/arena"

// Filter keeps the keys that d has, in place and in order. It is faster than a
// Get for each: every stage is a loop of its own, so the steps of one key do not
// wait for those of the last, and their cache misses overlap.
func (d *Dict) Filter(keys [][]byte) (kept [][]byte) {
	const batch = 32
	var hashes, slots [batch]uint64
	kept = keys[:0]
	for len(keys) > 0 && d.Len() > 0 {
		some := keys[:min(len(keys), batch)]
		keys = keys[len(some):]
		for i, key := range some {
			hashes[i] = d.Hash(key)
		}
		for i := range some {
			segment, at := d.index.seek(hashes[i])
			slots[i] = segment[at]
		}
		for i, key := range some {
			if slots[i]>>refBits != hashes[i]>>refBits || slots[i] == empty {
				continue
			}
			if string(d.entry(arena.Unpack(slots[i])).Key()) == string(key) || d.Find(key, hashes[i]).Exists() {
				kept = append(kept, key)
			}
		}
	}
	return kept
}
