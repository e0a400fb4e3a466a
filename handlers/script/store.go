package script

import (
	"bytes"
	"container/list"
	"crypto/sha1"
	"encoding/hex"
	"fmt"
	"slices"

	"github.com/respmux/respmux/handlers/script/internal/lua"
	"github.com/respmux/respmux/router"
)

type script struct {
	*lua.Program
	sum   string
	flags scriptFlags
	place *list.Element // in byUse; nil once SCRIPT LOAD has pinned it
}

// A store keeps compiled scripts: those of SCRIPT LOAD until they are flushed, and
// in the room that is left, those of EVAL that were used most recently.
type store struct {
	bySum  map[string]*script
	byUse  list.List // those that may be dropped, the latest first
	latest *script   // what find last returned, unless the store has changed
	size   int64
	limit  *int64
	yield  func()
	pinned int64 // the part of size that may not be dropped
}

// digest calls yield between the pieces of a long text.
func digest(b []byte, yield func()) (sum [2 * sha1.Size]byte) {
	const piece = 32 << 10
	var raw [sha1.Size]byte
	if len(b) <= piece {
		raw = sha1.Sum(b)
	} else {
		hash := sha1.New()
		for some := range slices.Chunk(b, piece) {
			hash.Write(some)
			yield()
		}
		raw = [sha1.Size]byte(hash.Sum(nil))
	}
	hex.Encode(sum[:], raw[:])
	return sum
}

// find returns the script with a SHA-1, in either letter case.
func (st *store) find(sum []byte) (*script, error) {
	if st.latest != nil && st.latest.sum == string(sum) {
		return st.latest, nil // each guard asks for its flags
	}
	s := st.bySum[string(sum)]
	if s == nil {
		s = st.bySum[string(bytes.ToLower(sum))]
	}
	if s == nil {
		return nil, router.Errorf("NOSCRIPT", "No matching script. Please use EVAL.")
	}
	if s.place != nil {
		st.byUse.MoveToFront(s.place)
	}
	st.latest = s
	return s, nil
}

// load returns the script of an EVAL.
func (st *store) load(source []byte) (*script, error) {
	s, err := st.compile(source)
	if err != nil || st.bySum[s.sum] != nil {
		return s, err
	}
	st.add(s)
	s.place = st.byUse.PushFront(s)
	st.shrink(1)
	return s, nil
}

// pin returns the script of a SCRIPT LOAD. It is never dropped, since a client may
// count on it in a transaction, which NOSCRIPT would leave half done.
func (st *store) pin(source []byte) (*script, error) {
	s, err := st.compile(source)
	if err != nil {
		return nil, err
	}
	cached := st.bySum[s.sum] != nil
	switch {
	case cached && s.place == nil:
		return s, nil
	case st.pinned > 0 && st.pinned+s.Size() > *st.limit:
		return nil, fmt.Errorf("loaded scripts would pass script-cache-size (%d bytes); raise it, or use SCRIPT FLUSH", *st.limit)
	case cached:
		st.byUse.Remove(s.place)
		s.place = nil
	default:
		st.add(s)
	}
	st.pinned += s.Size()
	st.shrink(0)
	return s, nil
}

// compile returns the script with a source, from the store if it is there.
func (st *store) compile(source []byte) (*script, error) {
	sum := digest(source, st.yield)
	if st.bySum[string(sum[:])] != nil {
		return st.find(sum[:])
	}
	flags, body, err := parseShebang(source)
	if err != nil {
		return nil, err
	}
	s := &script{sum: string(sum[:]), flags: flags}
	s.Program, err = lua.CompileYielding("@user_script", string(body[:min(len(body), lua.MaxSource+1)]), st.yield)
	if err != nil {
		return nil, fmt.Errorf("Error compiling script (new function): %w", err)
	}
	if st.bySum[s.sum] != nil { // another command has compiled it meanwhile
		return st.find(sum[:])
	}
	return s, nil
}

func (st *store) add(s *script) {
	if st.bySum == nil {
		st.bySum = map[string]*script{}
	}
	st.bySum[s.sum], st.latest = s, nil
	st.size += s.Size()
}

// shrink drops scripts of EVAL's to meet the limit, but spares some of the latest.
func (st *store) shrink(spare int) {
	for st.size > *st.limit && st.byUse.Len() > spare {
		s := st.byUse.Remove(st.byUse.Back()).(*script)
		delete(st.bySum, s.sum)
		st.latest = nil
		st.size -= s.Size()
	}
}
