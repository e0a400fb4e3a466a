package cache

import (
	"fmt"
	"slices"
	"time"

	"github.com/respmux/respmux/internal/store/dict"
	"github.com/respmux/respmux/internal/store/evict"
	"github.com/respmux/respmux/internal/store/pack"
	"github.com/respmux/respmux/internal/store/ranked"
)

// A Value is all that a key holds, in a form that [Cache.Store] takes.
type Value struct {
	Type Type
	// Words has a list's elements, a set's members, or a hash's fields and values by
	// turns. For a string it has one word, and for a [ValueType] its encoding.
	Words [][]byte
	// Scored has a sorted set's members, which must all differ. They are stored
	// fastest in order.
	Scored []Scored
	// Stream has a stream.
	Stream *StreamValue
	// FieldExpiries has, if any field of a hash expires, the time of each field or 0.
	FieldExpiries []int64
	// ExpiresAt is in Unix milliseconds; 0 stands for none given.
	ExpiresAt int64
	// Idle is what [Item.Idle] is to say, as nearly as it can. It does not move the
	// key in the order of eviction.
	Idle time.Duration
	// Frequency, with HasFrequency, is the key's count of uses under an lfu policy.
	Frequency    uint8
	HasFrequency bool
}

// Store replaces whatever a key holds, and its expiry, with a value of any type.
// An empty collection deletes the key.
//
// Event names the change to observers, as in "sunionstore". It is in the class of
// the value's type, except that "restore" is generic and always makes a "new" key,
// as in Redis. With an empty event they see only changes without a name.
func (c *Cache) Store(key []byte, v Value, event string) error {
	return c.storeBy(key, &v, event, func() error { return c.storeValue(key, &v) })
}

// storeBy is Store for a value that put stores.
func (c *Cache) storeBy(key []byte, v *Value, event string, put func() error) error {
	existed := event != "" && c.Exists(key)
	if err := c.storeQuietly(key, v, put); err != nil || event == "" {
		return err
	}
	switch e := c.find(key); {
	case !e.exists() && existed:
		c.emit(key, classGeneric, "del", nil)
	case e.exists():
		class := c.pool.types[e.kind].class
		if event == "restore" {
			class, existed = classGeneric, false
		}
		if !existed {
			c.emit(key, classNew, "new", nil)
		}
		c.emit(key, class, event, nil)
	}
	return nil
}

// WithEvent runs write, which changes key through this cache, and has observers see that as one event
// in the class of the key's type. It lets a command that is built of others, such as PFADD on
// SETRANGE, have a keyspace notification of its own name.
func (c *Cache) WithEvent(event string, key []byte, write func() error) error {
	existed, quiet := c.Exists(key), c.pool.quiet
	c.pool.quiet = true
	defer func() { c.pool.quiet = quiet }()
	if err := write(); err != nil {
		return err
	}
	c.pool.quiet = quiet
	if e := c.find(key); e.exists() {
		if !existed {
			c.emit(key, classNew, "new", nil)
		}
		c.emit(key, c.pool.types[e.kind].class, event, nil)
	}
	return nil
}

func (c *Cache) storeQuietly(key []byte, v *Value, put func() error) error {
	c.enter()
	if err := c.pool.checkWritableKey(key); err != nil {
		return err
	}
	quiet := c.pool.quiet
	c.pool.quiet = true
	defer func() { c.pool.quiet = quiet }()
	if err := put(); err != nil {
		return err
	}
	if v.ExpiresAt != 0 && v.Type != TypeString {
		_, _ = c.expireAt(key, v.ExpiresAt, false) // only a refusal is an error
	}
	if v.Idle > 0 || v.HasFrequency {
		if e := c.find(key); e.exists() {
			c.table.setUse(e.record, v)
		}
	}
	return nil
}

func (c *Cache) storeValue(key []byte, v *Value) error {
	switch {
	case v.Type == TypeList:
		return c.storeList(key, v.Words)
	case v.Type == TypeSet:
		return c.storeMembers(key, v.Words)
	case v.Type == TypeZSet:
		return c.storeSortedSet(key, v.Scored)
	case v.Type == TypeHash:
		return c.storeFields(key, v.Words, v.FieldExpiries)
	case v.Type == TypeStream:
		return c.storeStream(key, v.Stream)
	case len(v.Words) != 1:
		return fmt.Errorf("a value of type %.64q needs one word, not %d", v.Type, len(v.Words))
	case v.Type == TypeString:
		return c.SetUntil(key, v.Words[0], v.ExpiresAt)
	}
	k, version, err := c.pool.storedKind(string(v.Type))
	if err != nil {
		return err
	}
	return c.pool.types[k].custom.replace(c, key, k, version, v.Words[0])
}

func (c *Cache) storeFields(key []byte, pairs [][]byte, expiries []int64) error {
	if len(pairs)%2 != 0 {
		return errFieldAlone
	}
	if len(expiries) > len(pairs)/2 || len(expiries) > 0 && slices.Max(expiries) > MaxFieldExpiry {
		return errFieldExpiry
	}
	e := c.overwrite(key, hashKind)
	if len(pairs) == 0 {
		e.delete()
		return nil
	}
	if !c.unchecked() {
		size := e.hashSize(pairs)
		if len(expiries) > 0 {
			size = 2*size + 3*scheduleCost + ranked.Cost(0)*len(pairs)
		}
		if err := e.roomFor(size); err != nil {
			return err
		}
	}
	if err := c.reservePairs(key, pairs); err != nil {
		return err
	}
	e.clear()
	e.putFields("", pairs)
	for i, at := range expiries {
		if at > 0 {
			e.putExpiry("", at, pairs[2*i:2*i+1])
		}
	}
	return nil
}

// hashSize estimates the bytes of a hash, and is not low.
func (e *entry) hashSize(pairs [][]byte) int {
	packed, table, longest := hashHeader, boxLen+int(hashtableCost), 0
	for i := 0; i < len(pairs); i += 2 {
		field, value := len(pairs[i]), len(pairs[i+1])
		e.step(nil)
		longest = max(longest, field, value)
		packed += pack.Size(field) + pack.Size(value)
		table += int(dict.Cost(field, value, false))
	}
	if longest <= maxPackedText && len(pairs)/2 <= maxPackedFields {
		return packed
	}
	return table
}

// replace decodes a value and checks for room, and only then deletes the old one.
func (vt *ValueType[T]) replace(c *Cache, key []byte, k kind, version int, data []byte) error {
	value, err := vt.decode(version, data)
	if err != nil {
		return fmt.Errorf("cannot decode a value of type %q: %w", vt.Name, err)
	}
	e := c.overwrite(key, k)
	if err := e.roomFor(boxLen + customOverhead + vt.Size(value)); err != nil {
		return err
	}
	if err := e.reserveCustom(customOverhead + vt.Size(value)); err != nil {
		return err
	}
	e.clear()
	return vt.store(&e, nil, value, 0)
}

// setUse backdates a record's last use, and sets its count of uses.
func (t *table) setUse(r record, v *Value) {
	t.backdate(r, v.Idle)
	n := r.ID()
	if t.rule.volatile {
		n = int(r.Link()) - 1
	}
	if lfu, ok := t.policy.(*evict.LFU); ok && v.HasFrequency && uint(n) < uint(t.known) {
		lfu.SetCount(n, v.Frequency)
	}
}
