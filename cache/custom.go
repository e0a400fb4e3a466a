package cache

import (
	"errors"
	"fmt"
	"strings"

	"github.com/respmux/respmux/internal/store/arena"
)

// ErrUnknownType is wrapped by the error for a value of a type that has not been
// added, such as stored data whose plugin is not installed.
var ErrUnknownType = errors.New("no installed plugin has the value type")

// A ValueType lets keys hold Go values of type T. Once it has been added to the
// router, its keys expire, count toward budgets, and are typed, copied, stored
// and replicated like any other. Its functions run on the consumer, and must not
// use a cache.
type ValueType[T any] struct {
	// Name is what TYPE says. It is stored with the values, so it cannot change.
	// It has up to 64 letters, digits, hyphens, underscores and dots.
	Name string
	// Size estimates the bytes that a value takes. It is called after each change.
	Size func(value T) int
	// Encode appends to dst the bytes from which Decode can make the value again.
	// If it panics while a change is being logged, the key is deleted.
	Encode func(dst []byte, value T) []byte
	// Decode must read all that Encode has ever written, must refuse anything
	// else without a panic, and must not keep data.
	Decode func(data []byte) (T, error)
	// Apply is optional, and is what [ValueType.Patch] calls. Its result must
	// depend on its arguments alone. It must not keep patch, and must leave the
	// value as it was if it fails.
	Apply func(value T, patch []byte) (T, error)
}

// Get returns a key's value. To change it, use Set, Update or Patch: a change
// made any other way is not counted, stored or seen by WATCH.
func (vt *ValueType[T]) Get(c *Cache, key []byte) (value T, ok bool, err error) {
	k, err := c.pool.customKind(vt.Name)
	if err != nil {
		return value, false, err
	}
	e, err := c.read(key, k)
	if err != nil || !e.exists() {
		return value, false, err
	}
	o, ok := e.object().(*custom[T])
	if !ok {
		return value, false, ErrWrongType
	}
	return o.value, true, nil
}

// Set stores a value, which the cache then owns, in place of the key's value of
// this type. A key that is present keeps its expiry.
func (vt *ValueType[T]) Set(c *Cache, key []byte, value T) error {
	e, o, err := vt.open(c, key)
	if err != nil {
		return err
	}
	if o != nil && vt.Size(o.value) != o.size { // what Get returned has been changed, and cannot be put back
		changed := edit[T]{entry: &e, object: o}
		if err := changed.checkRoom(vt.Size(value)); err != nil {
			return err
		}
		return vt.store(&e, o, value, false)
	}
	return vt.store(&e, o, value, true)
}

// store puts a value in o, or in a new object if that is nil.
func (vt *ValueType[T]) store(e *entry, o *custom[T], value T, mayRefuse bool) error {
	if e.cache.pool.arena.Poisoning { // under test, keep only what a restart would
		var err error
		if value, err = vt.Decode(vt.Encode(nil, value)); err != nil {
			return fmt.Errorf("the value type %q cannot decode its own encoding: %w", vt.Name, err)
		}
	}
	size := vt.Size(value)
	growth := boxLen + customOverhead + size
	if o != nil {
		growth = size - o.size
	}
	if mayRefuse {
		if err := e.room(growth); err != nil {
			return err
		}
		if err := e.reserveCustom(growth); err != nil {
			return err
		}
	}
	if o == nil {
		o = &custom[T]{ValueType: vt}
		e.setObject(o)
	}
	o.value, o.size = value, size
	announced := false
	defer func() {
		if !announced { // Encode panicked, so no log or replica can ever have this value
			e.delete()
		}
	}()
	e.commit(vt.Name+".set", e.cache.effect(effectSetValue).bytes(e.key).word(vt.Name).value(o))
	announced = true
	return nil
}

// open looks a key up for a change. The object is nil if the key is absent.
func (vt *ValueType[T]) open(c *Cache, key []byte) (e entry, o *custom[T], err error) {
	k, err := c.pool.customKind(vt.Name)
	if err != nil {
		return e, nil, err
	}
	if e, err = c.write(key, k); err != nil || !e.exists() {
		return e, nil, err
	}
	o, ok := e.object().(*custom[T])
	if !ok {
		return e, nil, ErrWrongType
	}
	return e, o, nil
}

// AnyValueType is a [*ValueType] of any T.
type AnyValueType interface {
	name() (string, error)
	restore(c *Cache, key, data []byte) error
	replayPatch(c *Cache, key, patch []byte) error
}

func (vt *ValueType[T]) replayPatch(c *Cache, key, patch []byte) error {
	return vt.Patch(c, key, patch)
}

func (vt *ValueType[T]) name() (string, error) {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_."
	switch {
	case vt.Name == "" || len(vt.Name) > 64 || strings.Trim(vt.Name, allowed) != "":
		return "", fmt.Errorf("%q cannot name a value type", vt.Name)
	case vt.Size == nil || vt.Encode == nil || vt.Decode == nil:
		return "", fmt.Errorf("the value type %q needs Size, Encode and Decode", vt.Name)
	}
	return vt.Name, nil
}

func (vt *ValueType[T]) restore(c *Cache, key, data []byte) (err error) {
	defer func() {
		if v := recover(); v != nil {
			err = fmt.Errorf("decoding a value of type %q panicked: %v", vt.Name, v)
		}
	}()
	value, err := vt.Decode(data)
	if err != nil {
		return fmt.Errorf("cannot decode a value of type %q: %w", vt.Name, err)
	}
	return vt.Set(c, key, value)
}

// AddValueType lets the pool's caches hold a new type of value.
func (p *Pool) AddValueType(t AnyValueType) error {
	name, err := t.name()
	if err != nil {
		return err
	}
	for _, other := range append([]typeInfo{{name: TypeNone}}, p.types...) {
		if strings.EqualFold(string(other.name), name) {
			return fmt.Errorf("there is a value type %q already", other.name)
		}
	}
	p.addType(typeInfo{name: Type(name), class: classModule, custom: t})
	return nil
}

func (p *Pool) customKind(name string) (kind, error) {
	for k := int(streamKind) + 1; k < len(p.types); k++ {
		if string(p.types[k].name) == name {
			return kind(k), nil
		}
	}
	return 0, fmt.Errorf("%w: %.64q", ErrUnknownType, name)
}

// setEncoded is [ValueType.Set] for the type with the given name.
func (c *Cache) setEncoded(key []byte, t Type, data []byte) error {
	k, err := c.pool.customKind(string(t))
	if err != nil {
		return err
	}
	return c.pool.types[k].custom.restore(c, key, data)
}

// The effects on custom values are ours; Redis has nothing like them.
const (
	effectSetValue   = "RESPMUX.SET"   // key type encoding
	effectPatchValue = "RESPMUX.PATCH" // key type patch
)

func replaySetValue(c *Cache, args [][]byte) error {
	return c.setEncoded(args[0], Type(args[1]), args[2])
}

func replayPatchValue(c *Cache, args [][]byte) error {
	k, err := c.pool.customKind(string(args[1]))
	if err != nil {
		return err
	}
	return c.pool.types[k].custom.replayPatch(c, args[0], args[2])
}

// A custom is the object that holds a value of a ValueType.
type custom[T any] struct {
	*ValueType[T]
	value T
	size  int
}

type encoder interface{ encode(dst []byte) []byte }

const customOverhead = 48

func (o *custom[T]) encode(dst []byte) []byte { return o.Encode(dst, o.value) }
func (o *custom[T]) bytes() int64             { return int64(customOverhead + max(o.size, 0)) }
func (o *custom[T]) encoding() string         { return "raw" }
func (o *custom[T]) setZone(arena.Zone)       {}
func (o *custom[T]) release() bool            { return true }

func (o *custom[T]) clone(*arena.Arena) object {
	value, err := o.Decode(o.encode(nil))
	if err != nil {
		panic(fmt.Sprintf("cache: the value type %q cannot decode its own encoding: %v", o.Name, err))
	}
	return &custom[T]{o.ValueType, value, o.Size(value)}
}
