package cache

// This file has the versions of custom types. Wherever a type is named beside an encoding or a
// patch, a version above 0 follows the name and an "@".

import (
	"fmt"
	"strconv"
	"strings"
)

func storedName(name string, version int) string {
	if version == 0 {
		return name
	}
	return name + "@" + strconv.Itoa(version)
}

func (vt *ValueType[T]) storedName() string { return storedName(vt.Name, vt.Version) }

func (vt *ValueType[T]) version() int { return vt.Version }

// StoredType is the Type to store with [Item.Words]. For a [ValueType] it also holds the version.
func (it Item) StoredType() Type {
	p := it.table.pool
	if custom := p.types[p.kindOf(it.record)].custom; custom != nil {
		return Type(custom.storedName())
	}
	return it.Type
}

// storedKind reads what storedName wrote.
func (p *Pool) storedKind(stored string) (k kind, version int, err error) {
	name, number, versioned := strings.Cut(stored, "@")
	if k, err = p.customKind(name); err != nil || !versioned {
		return k, 0, err
	}
	version, err = strconv.Atoi(number)
	if known := p.types[k].custom.version(); err != nil || version < 1 || version > known {
		return 0, 0, fmt.Errorf("%w: %q in version %.20s; the installed one has version %d", ErrUnknownType, name, number, known)
	}
	return k, version, nil
}

func (vt *ValueType[T]) decode(version int, data []byte) (value T, err error) {
	defer func() {
		if v := recover(); v != nil {
			err = fmt.Errorf("Decode panicked: %v", v)
		}
	}()
	if vt.DecodeVersion != nil {
		return vt.DecodeVersion(version, data)
	}
	return vt.Decode(data)
}

func (vt *ValueType[T]) apply(value T, version int, patch []byte) (T, error) {
	if vt.ApplyVersion != nil {
		return vt.ApplyVersion(value, version, patch)
	}
	return vt.Apply(value, patch)
}
