package cache

// This file helps the router and its tests to find handlers that break the rules.

import (
	"bytes"
	"reflect"
)

// SetKeyWatcher names the function for WatchKeys.
func (internalAPI) SetKeyWatcher(p *Pool, fn func(key []byte)) { p.keyWatcher = fn }

// WatchKeys has the key watcher told of each key that the running unit looks up.
func (internalAPI) WatchKeys(p *Pool) { p.unit.watched = true }

func (p *Pool) tellKeyWatcher(key []byte) {
	if !p.frozen && p.mode != Replay {
		p.keyWatcher(key)
	}
}

// lentValues are the custom values that Get has returned, with their encodings at the time.
type lentValues struct {
	report    func(typeName string)
	encodings map[comparer][]byte
}

// A comparer is a custom value.
type comparer interface {
	encoder
	// differsFrom returns the name of its type if it is no longer what an encoding says, or "".
	differsFrom(encoding []byte) string
}

// CheckLentValues has report called, as a unit ends, for each custom value that the unit has
// changed through what Get returned.
func (internalAPI) CheckLentValues(p *Pool, report func(typeName string)) {
	p.lent = &lentValues{report, map[comparer][]byte{}}
}

func (l *lentValues) note(o comparer) {
	if l == nil {
		return
	}
	if _, ok := l.encodings[o]; !ok {
		l.encodings[o] = o.encode(nil)
	}
}

// forget is for a value whose changes have been stored.
func (l *lentValues) forget(o comparer) {
	if l != nil {
		delete(l.encodings, o)
	}
}

func (l *lentValues) check() {
	for o, encoding := range l.encodings {
		if name := o.differsFrom(encoding); name != "" {
			l.report(name)
		}
	}
	clear(l.encodings)
}

// differsFrom decodes both, since an encoding may have the order of a map.
func (o *custom[T]) differsFrom(encoding []byte) string {
	now := o.encode(nil)
	if bytes.Equal(now, encoding) {
		return ""
	}
	before, _ := o.decode(o.Version, encoding) // a failure shows as a difference
	after, _ := o.decode(o.Version, now)
	if reflect.DeepEqual(before, after) {
		return ""
	}
	return o.Name
}
