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

	// Version is stored with each encoding and patch. Raise it when their form changes, and set
	// DecodeVersion and ApplyVersion in place of Decode and Apply. They are given the version that
	// wrote the data, which is 0 from before there was one. Data of a later version is refused.
	Version       int
	DecodeVersion func(version int, data []byte) (T, error)
	ApplyVersion  func(value T, version int, patch []byte) (T, error)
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
	c.pool.lent.note(o)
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
		return vt.store(&e, o, value, replaces)
	}
	return vt.store(&e, o, value, replaces|mayRefuse)
}

// storeFlags say how a custom value is stored.
type storeFlags uint8

const (
	mayRefuse storeFlags = 1 << iota // for a lack of room
	replaces                         // the old value, and is no edit of it
)

// store puts a value in o, or in a new object if that is nil.
func (vt *ValueType[T]) store(e *entry, o *custom[T], value T, how storeFlags) error {
	if e.cache.pool.arena.Poisoning { // under test, keep only what a restart would
		var err error
		if value, err = vt.decode(vt.Version, vt.Encode(nil, value)); err != nil {
			return fmt.Errorf("the value type %q cannot decode its own encoding: %w", vt.Name, err)
		}
	}
	size := vt.Size(value)
	growth := boxLen + customOverhead + size
	if o != nil {
		growth = size - o.size
	}
	if how&mayRefuse != 0 {
		if err := e.room(growth); err != nil {
			return err
		}
		if err := e.reserveCustom(growth); err != nil {
			return err
		}
	}
	if how&replaces != 0 {
		e.cache.noteRemoval(e.record, Replaced, false)
	}
	e.cache.pool.lent.forget(o)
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
	e.commit(vt.Name+".set", e.cache.effect(effectSetValue).bytes(e.key).word(vt.storedName()).value(o))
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
	storedName() string
	version() int
	restore(c *Cache, key []byte, version int, data []byte) error
	replace(c *Cache, key []byte, k kind, version int, data []byte) error
	patch(c *Cache, key []byte, version int, patch []byte) error
}

func (vt *ValueType[T]) name() (string, error) {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_."
	switch {
	case vt.Name == "" || len(vt.Name) > 64 || strings.Trim(vt.Name, allowed) != "":
		return "", fmt.Errorf("%q cannot name a value type", vt.Name)
	case vt.Size == nil || vt.Encode == nil || vt.Decode == nil && vt.DecodeVersion == nil:
		return "", fmt.Errorf("the value type %q needs Size, Encode and Decode", vt.Name)
	case vt.Version < 0:
		return "", fmt.Errorf("the value type %q has a negative Version", vt.Name)
	case vt.Version > 0 && (vt.DecodeVersion == nil || vt.Apply != nil):
		return "", fmt.Errorf("the value type %q has a Version, so it needs DecodeVersion, and ApplyVersion in place of Apply", vt.Name)
	}
	return vt.Name, nil
}

func (vt *ValueType[T]) restore(c *Cache, key []byte, version int, data []byte) (err error) {
	defer func() {
		if v := recover(); v != nil {
			err = fmt.Errorf("decoding a value of type %q panicked: %v", vt.Name, v)
		}
	}()
	value, err := vt.decode(version, data)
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

// The effects on custom values are ours; Redis has nothing like them.
const (
	effectSetValue   = "RESPMUX.SET"   // key type encoding
	effectPatchValue = "RESPMUX.PATCH" // key type patch
)

func replaySetValue(c *Cache, args [][]byte) error {
	k, version, err := c.pool.storedKind(string(args[1]))
	if err != nil {
		return err
	}
	return c.pool.types[k].custom.restore(c, args[0], version, args[2])
}

func replayPatchValue(c *Cache, args [][]byte) error {
	k, version, err := c.pool.storedKind(string(args[1]))
	if err != nil {
		return err
	}
	return c.pool.types[k].custom.patch(c, args[0], version, args[2])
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
	value, err := o.decode(o.Version, o.encode(nil))
	if err != nil {
		panic(fmt.Sprintf("cache: the value type %q cannot decode its own encoding: %v", o.Name, err))
	}
	return &custom[T]{o.ValueType, value, o.Size(value)}
}
