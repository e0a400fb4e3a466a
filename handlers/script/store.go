package script

import (
	"bytes"
	"cmp"
	"container/list"
	"crypto/sha1"
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/respmux/respmux/handlers/script/internal/lua"
	"github.com/respmux/respmux/router"
)

type script struct {
	*lua.Program
	sum   string
	flags scriptFlags
	place *list.Element // in byUse; nil once SCRIPT LOAD has pinned it
}

// size is the memory of the program, and of its entry in a store.
func (s *script) size() int64 {
	const entryBytes = 256
	return s.Size() + entryBytes
}

// A store keeps compiled scripts: those of SCRIPT LOAD until they are flushed, and
// in the room that is left, those of EVAL that were used most recently.
type store struct {
	bySum  map[string]*script
	byUse  list.List // those that may be dropped, the latest first
	latest *script   // what find last returned, unless the store has changed
	size   int64
	pinned int64 // the part of size that may not be dropped
}

// digest calls yield between the pieces of a long text.
func digest[S string | []byte](text S, yield func()) (sum [2 * sha1.Size]byte) {
	const piece = 32 << 10
	var raw [sha1.Size]byte
	if len(text) <= piece {
		raw = sha1.Sum([]byte(text))
	} else {
		hash, some := sha1.New(), make([]byte, piece)
		for len(text) > 0 {
			n := copy(some, text)
			hash.Write(some[:n])
			text = text[n:]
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
	if s == nil && len(sum) == 2*sha1.Size {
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

func (st *store) add(s *script) {
	if st.bySum == nil {
		st.bySum = map[string]*script{}
	}
	st.bySum[s.sum], st.latest = s, nil
	st.size += s.size()
}

// shrink drops scripts of EVAL's to meet a limit, but spares some of the latest.
func (st *store) shrink(limit int64, spare int) {
	for st.size > limit && st.byUse.Len() > spare {
		s := st.byUse.Remove(st.byUse.Back()).(*script)
		delete(st.bySum, s.sum)
		st.latest = nil
		st.size -= s.size()
	}
}

// A finder returns the script that a command names, and whether the namespace keeps it.
type finder func(c *router.Context, n *namespace) (s *script, kept bool, err error)

// scriptBySum is the finder of EVALSHA.
func scriptBySum(c *router.Context, n *namespace) (s *script, kept bool, err error) {
	s, err = n.scripts.find(c.Bytes("script"))
	return s, true, err
}

// scriptBySource is the finder of EVAL. It caches the script if there is room.
func (p *plugin) scriptBySource(c *router.Context, n *namespace) (s *script, kept bool, err error) {
	st := &n.scripts
	s, kept, err = p.compile(c, st)
	if kept || err != nil {
		return s, kept, err
	}
	kept = p.makeRoom(n, s.size()) == nil
	if kept && st.bySum[s.sum] == nil { // another command may have added it meanwhile
		st.add(s)
		s.place = st.byUse.PushFront(s)
		st.shrink(p.cacheSize, 1)
		p.account(n)
	}
	return s, kept, nil
}

// pin returns the script of a SCRIPT LOAD. It is never dropped, since a client may
// count on it in a transaction, which NOSCRIPT would leave half done.
func (p *plugin) pin(c *router.Context, n *namespace) (*script, error) {
	st := &n.scripts
	s, kept, err := p.compile(c, st)
	if err != nil || kept && s.place == nil {
		return s, err
	}
	if st.pinned > 0 && st.pinned+s.size() > p.cacheSize {
		return nil, fmt.Errorf("loaded scripts would pass script-cache-size (%d bytes); raise it, or use SCRIPT FLUSH", p.cacheSize)
	}
	if err := p.makeRoom(n, s.size()); err != nil {
		return nil, err
	}
	switch stored := st.bySum[s.sum]; { // as it is after yielding
	case stored == nil:
		s = &script{Program: s.Program, sum: s.sum, flags: s.flags}
		st.add(s)
	case stored.place == nil:
		return stored, nil
	default:
		st.byUse.Remove(stored.place)
		stored.place = nil
	}
	st.pinned += s.size()
	st.shrink(p.cacheSize, 0)
	return s, nil
}

// compile returns the script with the command's source, and whether that came from the store.
func (p *plugin) compile(c *router.Context, st *store) (s *script, stored bool, err error) {
	source := c.Bytes("script")
	sum := digest(source, c.Yield)
	if st.bySum[string(sum[:])] != nil {
		s, err = st.find(sum[:])
		return s, true, err
	}
	flags, body, err := parseShebang(source)
	if err != nil {
		return nil, false, err
	}
	program, err := p.compileSource(c, "@user_script", func(m *lua.Machine) string {
		text, _ := m.CopyString(body[:min(len(body), lua.MaxSource+1)]).AsString()
		return text
	})
	if errors.As(err, new(*lua.SyntaxError)) {
		err = fmt.Errorf("Error compiling script (new function): %w", err)
	}
	return &script{Program: program, sum: string(sum[:]), flags: flags}, false, err
}

// compileSource charges the compiler's work to the client. The error is a [*lua.SyntaxError], or
// a refusal of that memory.
func (p *plugin) compileSource(c *router.Context, name string, source func(*lua.Machine) string) (program *lua.Program, err error) {
	r := p.takeRun(c)
	defer p.returnRun(r)
	m := r.machineForEval()
	refusal := m.Run(r.limits(lua.NoLimit, nil), func() { program, err = m.Compile(name, source(m)) })
	return program, cmp.Or(refusal, err)
}
