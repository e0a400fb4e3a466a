package cache

import "maps"

// A Type names a type of value, as Redis's TYPE command does.
type Type string

// The built-in types, and the type of a key that is absent.
const (
	TypeNone   Type = "none"
	TypeString Type = "string"
	TypeHash   Type = "hash"
	TypeList   Type = "list"
	TypeSet    Type = "set"
	TypeZSet   Type = "zset"
	TypeStream Type = "stream"
)

// A kind is a type's position in Pool.types. Only the built-in kinds can be
// packed; a value of any other is an object.
type kind uint16

const (
	stringKind kind = iota
	hashKind
	listKind
	setKind
	zsetKind
	streamKind // always an object
)

// typeInfo is what the store knows of a type.
type typeInfo struct {
	name     Type
	class    byte                     // of its keyspace events
	encoding func(blob []byte) string // what OBJECT ENCODING says of a packed value
	custom   AnyValueType             // nil for a built-in type
	replays  map[string]replay        // by upper-case command
}

// builtInTypes lists the types in the order of their kinds.
func builtInTypes() []typeInfo {
	return []typeInfo{stringType(), hashType(), listType(), setType(), zsetType(), streamType()}
}

func (p *Pool) addType(t typeInfo) kind {
	p.types = append(p.types, t)
	maps.Copy(p.replays, t.replays)
	return kind(len(p.types) - 1)
}
