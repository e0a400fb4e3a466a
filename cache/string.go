package cache

import (
	"errors"
	"strconv"

	"github.com/respmux/respmux/internal/num"
	"github.com/respmux/respmux/internal/pace"
)

// MaxStringLen is the length of the longest string, as in Redis.
const MaxStringLen = 512 << 20

// keepExpiry, as a time of expiry, leaves a key's as it is.
const keepExpiry = -1

// Get returns a string, which is valid until the command ends.
func (c *Cache) Get(key []byte) (value []byte, ok bool, err error) {
	var e entry
	e.openToRead(c, key)
	if err := e.expect(stringKind); err != nil || !e.exists() {
		return nil, false, err
	}
	return e.lend(), true, nil
}

// View is Get for a command that only looks at a string that may be large. It
// saves a later write to the key from copying the string, so the slice is valid
// only until such a write begins: never give it to a method that writes.
func (c *Cache) View(key []byte) (value []byte, ok bool, err error) {
	e, err := c.read(key, stringKind)
	if err != nil {
		return nil, false, err
	}
	return e.blob(), e.exists(), nil
}

// Set stores a string in place of whatever the key held. The key gets the
// cache's default TTL, or no expiry.
func (c *Cache) Set(key, value []byte) error { return c.set(key, value, 0) }

// SetUntil is Set with an expiry, in Unix milliseconds; 0 stands for none given.
func (c *Cache) SetUntil(key, value []byte, unixMilli int64) error {
	if unixMilli < 0 {
		unixMilli = 1
	}
	return c.set(key, value, unixMilli)
}

// SetKeepTTL is Set, except that a key that is present keeps its expiry.
func (c *Cache) SetKeepTTL(key, value []byte) error { return c.set(key, value, keepExpiry) }

func (c *Cache) set(key, value []byte, at int64) error {
	var e entry
	if err := e.openToEdit(c, key); err != nil {
		return err
	}
	e.kind = stringKind
	return e.setString(value, at, "set")
}

// SetMany is Set for each of pairs, which are keys and values by turns. It stores
// all of them or none.
func (c *Cache) SetMany(pairs [][]byte) error {
	if len(pairs)%2 != 0 {
		return errors.New("a key has no value")
	}
	c.enter()
	if err := c.pool.checkWritable(); err != nil {
		return err
	}
	var d demand
	for i := 0; i < len(pairs); i += 2 {
		c.pool.meter().Step()
		if err := c.pool.checkWritableKey(pairs[i]); err != nil {
			return err
		}
		if len(pairs[i+1]) > MaxStringLen {
			return ErrTooLong
		}
		if !c.unchecked() {
			e := c.find(pairs[i])
			e.timed = c.defaultExpiry() != 0
			// Counting no saving keeps the check safe when a key is repeated.
			d.add(&e, max(e.costWith(len(pairs[i+1])), e.cost()))
		}
	}
	if err := c.admit(d); err != nil {
		return err
	}
	if err := c.reservePairs(nil, pairs); err != nil {
		return err
	}
	for i := 0; i < len(pairs); i += 2 {
		e := c.overwrite(pairs[i], stringKind)
		e.putString(pairs[i+1], c.defaultExpiry(), "set")
		e.step(pairs[i+1])
	}
	return nil
}

// setString replaces the value with a string, with SET as the effect. At is an
// expiry, keepExpiry, or 0 for the default.
func (e *entry) setString(value []byte, at int64, event string) error {
	if len(value) > MaxStringLen {
		return ErrTooLong
	}
	if at == 0 || at == keepExpiry && !e.exists() {
		at = e.cache.defaultExpiry()
	}
	e.timed = at > 0
	if err := e.roomFor(len(value)); err != nil {
		return err
	}
	if !e.plenty(len(value)) { // inlined, which saves most SETs a call
		if err := e.reserveString(0, len(value)); err != nil {
			return err
		}
	}
	e.putString(value, at, event)
	return nil
}

// putString is setString after the checks; here an at of 0 is no expiry.
func (e *entry) putString(value []byte, at int64, event string) {
	if event == "set" {
		e.cache.noteRemoval(e.record, Replaced, false)
	}
	pace.Copy(e.cache.pool.meter(), e.setBlob(len(value)), value)
	if at != keepExpiry {
		e.setExpiry(at)
	}
	fx := e.cache.effect("SET")
	if fx != nil {
		fx.bytes(e.key).bytes(value)
		if e.expiry() != 0 {
			fx.word("PXAT").int(e.expiry())
		}
	}
	e.publish('$', event, fx)
	if at > 0 {
		e.cache.emit(e.key, classGeneric, "expire", nil)
	}
}

// IncrBy adds n to the integer that a string spells, taking an absent key as 0,
// and returns the sum.
func (c *Cache) IncrBy(key []byte, n int64) (int64, error) {
	e, err := c.write(key, stringKind)
	if err != nil {
		return 0, err
	}
	var old int64
	if e.exists() {
		if old, err = parseInt(e.blob()); err != nil {
			return 0, err
		}
	}
	sum := old + n
	if (sum > old) != (n > 0) {
		return 0, ErrOverflow
	}
	if err := e.setString(strconv.AppendInt(c.pool.digits[:0], sum, 10), keepExpiry, "incrby"); err != nil {
		return 0, err
	}
	return sum, nil
}

// Append adds to the end of a string, or creates it, and returns its new length.
// Its cost, amortised, depends only on the length of data.
func (c *Cache) Append(key, data []byte) (length int, err error) {
	e, err := c.write(key, stringKind)
	if err != nil {
		return 0, err
	}
	if err := e.writeAt(data, len(e.blob())); err != nil {
		return 0, err
	}
	e.commit("append", c.effect("APPEND").bytes(key).bytes(data))
	return len(e.blob()), nil
}

// SetRange overwrites part of a string, padding it with zeros up to offset, and
// returns its new length. Empty data changes nothing, and creates no key.
func (c *Cache) SetRange(key []byte, offset int, data []byte) (length int, err error) {
	if offset < 0 {
		return 0, ErrOffset
	}
	e, err := c.write(key, stringKind)
	if err == nil && len(data) > 0 {
		err = e.patchString(offset, data, "setrange")
	}
	if err != nil {
		return 0, err
	}
	return len(e.blob()), nil
}

// patchString overwrites part of a string, with SETRANGE as the effect. Data must
// not be empty.
func (e *entry) patchString(offset int, data []byte, event string) error {
	if err := e.writeAt(data, offset); err != nil {
		return err
	}
	e.commit(event, e.cache.effect("SETRANGE").bytes(e.key).int(int64(offset)).bytes(data))
	return nil
}

// writeAt checks for room and edits a string. The caller commits.
func (e *entry) writeAt(data []byte, offset int) error {
	if offset > MaxStringLen-len(data) {
		return ErrTooLong
	}
	length, end := len(e.blob()), offset+len(data)
	if err := e.roomFor(max(length, end)); err != nil {
		return err
	}
	start := min(offset, length)
	if err := e.reserveString(start, max(length, end)); err != nil {
		return err
	}
	gap := e.splice(start, min(end, length)-start, end-start)
	e.cache.pool.meter().Clear(gap[:offset-start])
	pace.Copy(e.cache.pool.meter(), gap[offset-start:], data)
	return nil
}

func stringType() typeInfo {
	return typeInfo{name: TypeString, class: '$', encoding: stringEncoding, replays: map[string]replay{
		"SET":      {2, 4, replaySet},
		"APPEND":   {2, 2, replayAppend},
		"SETRANGE": {3, 3, replaySetRange},
	}}
}

// stringEncoding gives the name that Redis would after a SET of the value.
func stringEncoding(value []byte) string {
	if _, ok := num.ParseInt(value); ok {
		return "int"
	}
	if len(value) <= 44 {
		return "embstr"
	}
	return "raw"
}

func replaySet(c *Cache, args [][]byte) error {
	if len(args) == 2 {
		return c.Set(args[0], args[1])
	}
	if len(args) != 4 || !isWord(args[2], "PXAT") {
		return errSyntax
	}
	at, err := parseInt(args[3])
	if err != nil {
		return err
	}
	return c.SetUntil(args[0], args[1], max(at, 1))
}

func replayAppend(c *Cache, args [][]byte) error {
	_, err := c.Append(args[0], args[1])
	return err
}

func replaySetRange(c *Cache, args [][]byte) error {
	offset, err := parseInt(args[1])
	if err == nil {
		_, err = c.SetRange(args[0], int(offset), args[2])
	}
	return err
}

// IncrByFloat adds increment to the number that a string spells, taking an absent
// key as 0, and returns the sum in a new slice. The numbers are text because they
// are Redis's: they have a 64-bit mantissa, which a float64 cannot hold.
func (c *Cache) IncrByFloat(key, increment []byte) (sum []byte, err error) {
	e, err := c.write(key, stringKind)
	if err != nil {
		return nil, err
	}
	old := []byte("0")
	if e.exists() {
		old = e.blob()
	}
	switch sum, err = num.AddLongDouble(nil, old, increment); {
	case errors.Is(err, num.ErrNotFinite):
		return nil, ErrNaN
	case err != nil:
		return nil, ErrNotFloat
	}
	if err := e.setString(sum, keepExpiry, "incrbyfloat"); err != nil {
		return nil, err
	}
	return sum, nil
}
