// Package dict is a hash table of byte strings that lives in an arena, and that
// grows and shrinks in small steps.
//
// Its n entries are numbered 0 to n-1, and when one is removed the last takes
// its number. So a uniform sample is one random number, and since numbers only
// ever fall, a walk from n-1 down to 0 meets every entry that was there
// throughout, whatever happens between its steps. [Dict.Vacate] removes without
// closing the numbers up.
package dict

import (
	"bytes"
	"encoding/binary"
	"hash/maphash"

	"github.com/respmux/respmux/internal/pace"
	"github.com/respmux/respmux/internal/store/arena"
)

// overhead is what an entry is charged beyond its block: 5 bytes for its number,
// and its share of an index whose 8-byte slots are 50 to 85% full.
const overhead = 18

// packedRef is an arena.Ref in five bytes.
type packedRef [5]byte

func pack(r arena.Ref) (p packedRef) {
	binary.LittleEndian.PutUint32(p[:], uint32(r.Pack()))
	p[4] = byte(r.Pack() >> 32)
	return p
}

func (p *packedRef) unpack() arena.Ref {
	return arena.Unpack(uint64(binary.LittleEndian.Uint32(p[:])) | uint64(p[4])<<32)
}

// A Dict maps keys to values. Call Init first, and do not copy it afterwards.
// An empty Dict holds no memory of the arena's.
type Dict struct {
	arena     *arena.Arena
	seed      maphash.Seed
	index     index
	refs      arena.Vec[packedRef] // by number
	holes     holes
	owner     arena.Owner
	releasing bool

	prefetched byte
}

// Init says where the entries will live.
func (d *Dict) Init(a *arena.Arena) {
	d.arena, d.seed, d.index.dict = a, maphash.MakeSeed(), d
	d.refs.Init(a)
}

// SetZone puts all of the Dict's memory in a zone.
func (d *Dict) SetZone(z arena.Zone) {
	d.owner.SetZone(z)
	d.index.owner.SetZone(z)
	d.refs.SetZone(z)
}

// Meter returns the arena's meter.
func (d *Dict) Meter() *pace.Meter { return &d.arena.Meter }

// Len is the number of entries.
func (d *Dict) Len() int { return d.refs.Len() - d.holes.count }

// Bytes is the memory that the entries take, with a flat rate for the index.
func (d *Dict) Bytes() int64 {
	return d.owner.Bytes() + int64(overhead*d.Len()+len(packedRef{})*d.holes.count)
}

// Hash returns the hash of a key, which differs from one Dict to the next.
func (d *Dict) Hash(key []byte) uint64 { return maphash.Bytes(d.seed, key) }

func (d *Dict) entry(r arena.Ref) Entry { return Entry{r, d.arena.At(r)} }

// At returns the entry numbered id.
func (d *Dict) At(id int) Entry { return d.entry(d.refs.At(id).unpack()) }

// Current reports whether e is still an entry of d: it is not once its key has
// been removed, or has moved to another block. E must come from this epoch.
func (d *Dict) Current(e Entry) bool {
	return e.Exists() && e.ID() < d.Numbers() && d.refs.At(e.ID()).unpack() == e.ref
}

// Get looks a key up.
func (d *Dict) Get(key []byte) Entry { return d.Find(key, d.Hash(key)) }

// Find is Get for a caller that has the key's hash.
func (d *Dict) Find(key []byte, hash uint64) Entry {
	if len(d.index.dir) == 0 {
		return Entry{}
	}
	slots, i := d.index.seek(hash)
	for ; slots[i]>>refBits == hash>>refBits && slots[i] != empty; i++ {
		if e := d.entry(arena.Unpack(slots[i])); bytes.Equal(e.Key(), key) {
			return e
		}
	}
	return Entry{}
}

// Put sets a key's value, and reports whether the key is new.
func (d *Dict) Put(key, value []byte) (added bool) {
	hash := d.Hash(key)
	e := d.Find(key, hash)
	added = !e.Exists()
	if added {
		e = d.Add(key, hash, len(value), false)
	} else {
		d.Splice(&e, 0, len(e.Value()), len(value))
	}
	pace.Copy(d.Meter(), e.Value(), value)
	return added
}

// Add adds a key that is absent, with a value of n bytes for the caller to fill.
// Linked reserves room for a link, which saves SetLink from copying the entry.
func (d *Dict) Add(key []byte, hash uint64, n int, linked bool) Entry {
	return d.addAs(d.takeNumber(), key, hash, n, linked)
}

func (d *Dict) addAs(id int, key []byte, hash uint64, n int, linked bool) Entry {
	header := headerSize(len(key), n, linked)
	e := d.entry(d.arena.Alloc(&d.owner, d, uint32(id), header+len(key)+n))
	e.setShape(header, len(key), n, 0, 0)
	copy(e.mem[header:], key)
	*d.refs.At(id) = pack(e.ref)
	d.index.insert(hash, e.ref)
	return e
}

// Lend returns an entry's value, which stays as it is until the epoch ends.
func (d *Dict) Lend(e Entry) []byte {
	return d.arena.Lend(e.ref, e.Value())
}

// Splice replaces cut bytes of a value, at offset, with a gap of n, and returns
// the gap for the caller to fill. It works in place where it can, and updates e.
func (d *Dict) Splice(e *Entry, offset, cut, n int) []byte {
	if cut == n && !d.arena.Lent(e.ref) {
		return e.Value()[offset:][:n:n]
	}
	return d.reshape(e, offset, cut, n, e.Linked())
}

// SplicesInPlace reports whether a Splice at offset that leaves a value of n bytes
// would allocate nothing.
func (d *Dict) SplicesInPlace(e Entry, offset, n int) bool {
	keyAt, valueAt, end := e.bounds()
	mayWrite := valueAt+offset == end || !d.arena.Lent(e.ref)
	return mayWrite && headerSize(valueAt-keyAt, n, e.Linked()) == keyAt && d.arena.CanResize(e.ref, valueAt+n)
}

// SetLink attaches a number to an entry, and updates e.
func (d *Dict) SetLink(e *Entry, link uint32) {
	if !e.Linked() {
		d.reshape(e, 0, 0, 0, true)
	}
	e.setWord(2, link)
}

func (d *Dict) reshape(e *Entry, offset, cut, n int, linked bool) []byte {
	old := *e
	keyAt, valueAt, end := old.bounds()
	keyLen, valueLen := valueAt-keyAt, end-valueAt-cut+n
	header := headerSize(keyLen, valueLen, linked)
	size := header + keyLen + valueLen
	mayWrite := valueAt+offset == end || !d.arena.Lent(old.ref) // appending disturbs no reader
	if header != keyAt || !mayWrite || !d.arena.Resize(&d.owner, old.ref, size) {
		if n > cut && cut < end-valueAt { // it is being extended, not replaced
			*e = d.entry(d.arena.AllocGrowing(&d.owner, d, old.word(0), size))
		} else {
			*e = d.entry(d.arena.Alloc(&d.owner, d, old.word(0), size))
		}
		e.setShape(header, keyLen, valueLen, old.Tag(), old.Link())
		copy(e.mem[header:], old.mem[keyAt:valueAt])
		d.Moved(old.word(0), old.ref, e.ref)
		d.arena.Free(&d.owner, old.ref)
	} else if n != cut {
		e.setShape(header, keyLen, valueLen, old.Tag(), old.Link())
	}
	return d.arena.Splice(e.mem[size-valueLen:size], old.mem[valueAt:end], offset, cut)
}

// Exchange gives an entry the number id, and the entry that had it, which it
// returns, the other's number.
func (d *Dict) Exchange(e Entry, id int) Entry {
	other, was := d.At(id), e.ID()
	*d.refs.At(was), *d.refs.At(id) = pack(other.ref), pack(e.ref)
	other.setWord(0, uint32(was))
	e.setWord(0, uint32(id))
	return other
}

// Remove deletes an entry, whose number goes to the last one. Its key and value
// stay as they are until the epoch ends.
func (d *Dict) Remove(e Entry) {
	d.Exchange(e, d.Len()-1)
	d.refs.Pop()
	d.index.remove(d.Hash(e.Key()), e.ref)
	d.arena.Free(&d.owner, e.ref)
}

// CopyFrom fills an empty Dict with src's entries, under the same numbers.
func (d *Dict) CopyFrom(src *Dict) {
	d.holes = src.holes
	for id := range src.Numbers() {
		d.refs.Push(packedRef{})
		if !src.Has(id) {
			continue
		}
		from := src.At(id)
		e := d.addAs(id, from.Key(), d.Hash(from.Key()), len(from.Value()), from.Linked())
		_, _, end := from.bounds()
		pace.Copy(d.Meter(), e.mem, from.mem[:end])
		d.Meter().StepBytes(end)
	}
}

// Release frees the last [arena.ReleaseStep] entries, or else a bounded part of
// the index, and reports whether nothing is left. Until then only Len and At
// may be called.
func (d *Dict) Release() (done bool) {
	d.releasing = true
	for range min(arena.ReleaseStep, d.Numbers()) {
		if p := d.refs.Pop(); p == (packedRef{}) {
			d.holes.count--
		} else {
			d.arena.Free(&d.owner, p.unpack())
		}
	}
	d.releasing = d.Numbers() > 0 || !d.index.release()
	return !d.releasing
}

// Moved implements [arena.Mover].
func (d *Dict) Moved(id uint32, from, to arena.Ref) {
	*d.refs.At(int(id)) = pack(to)
	if !d.releasing {
		d.index.replace(d.Hash(d.entry(to).Key()), from, to)
	}
}
