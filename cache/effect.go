package cache

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/respmux/respmux/internal/num"
	"github.com/respmux/respmux/internal/pace"
)

// An effect is a command under construction. Its methods only note their
// arguments, which must stay unchanged until it has been committed, and do
// nothing on nil, which is what a pool without observers hands out. A pool has
// one, so look every key up before starting it.
type effect struct {
	cache *Cache
	parts []part
	words [][]byte // once built
	text  []byte   // of the words that had to be formatted
}

// A part is a word of an effect, not yet formatted.
type part struct {
	bytes  []byte
	word   string
	number uint64
	seq    uint64 // of an ID
	value  encoder
	form   form
}

// manyParts is the length from which an effect takes time and memory to speak of.
const manyParts = 2048

type form uint8

const (
	bytesForm form = iota
	wordForm
	intForm
	floatForm
	valueForm
	idForm
)

// effect starts the effect of a change to this cache.
func (c *Cache) effect(command string) *effect {
	if len(c.pool.observers) == 0 {
		return nil
	}
	return c.pool.effect.start(c, command)
}

func (fx *effect) start(c *Cache, command string) *effect {
	fx.reset()
	fx.cache = c
	return fx.word(command)
}

// reset lets go of the caller's memory, and of the buffers of a huge effect.
func (fx *effect) reset() {
	if cap(fx.parts) > 2*manyParts || cap(fx.text) > 64<<10 {
		*fx = effect{}
	}
	clear(fx.parts)
	clear(fx.words)
	fx.parts, fx.words, fx.text = fx.parts[:0], fx.words[:0], fx.text[:0]
}

func (fx *effect) add(p part) *effect {
	if fx != nil {
		if len(fx.parts) >= manyParts {
			fx.parts = pace.Append(fx.cache.pool.meter(), fx.parts, p)
		} else {
			fx.parts = append(fx.parts, p)
		}
	}
	return fx
}

func (fx *effect) bytes(b []byte) *effect { return fx.add(part{bytes: b}) }
func (fx *effect) word(s string) *effect  { return fx.add(part{word: s, form: wordForm}) }
func (fx *effect) int(n int64) *effect    { return fx.add(part{number: uint64(n), form: intForm}) }

func (fx *effect) float(x float64) *effect {
	return fx.add(part{number: math.Float64bits(x), form: floatForm})
}

func (fx *effect) value(v encoder) *effect { return fx.add(part{value: v, form: valueForm}) }

func (fx *effect) id(id StreamID) *effect {
	return fx.add(part{number: id.Ms, seq: id.Seq, form: idForm})
}

func (fx *effect) ids(ids []StreamID) *effect {
	for i := 0; fx != nil && i < len(ids); i++ {
		fx.id(ids[i])
	}
	return fx
}

func (fx *effect) all(words [][]byte) *effect {
	if fx != nil {
		fx.parts = pace.Grow(fx.cache.pool.meter(), fx.parts, len(words))
		for _, word := range words {
			fx.bytes(word)
		}
	}
	return fx
}

func (fx *effect) build() [][]byte {
	meter := fx.cache.pool.meter()
	fx.words = pace.Grow(meter, fx.words, len(fx.parts)-len(fx.words))
	for _, p := range fx.parts[len(fx.words):] {
		meter.Step()
		start := len(fx.text)
		switch p.form {
		case bytesForm:
			fx.words = append(fx.words, p.bytes)
			continue
		case wordForm:
			fx.text = append(fx.text, p.word...)
		case intForm:
			fx.text = strconv.AppendInt(fx.text, int64(p.number), 10)
		case idForm:
			fx.text = StreamID{p.number, p.seq}.Append(fx.text)
		case valueForm:
			fx.text = p.value.encode(fx.text)
		case floatForm:
			fx.text = num.AppendFloat(fx.text, math.Float64frombits(p.number))
		}
		fx.words = append(fx.words, fx.text[start:len(fx.text):len(fx.text)])
	}
	return fx.words
}

// A replay runs one kind of effect. It gets the words after the command, and
// must return an error, such as errSyntax, for any that it cannot use.
type replay struct {
	least, most int // number of words; a most of anyNumber sets no limit
	run         func(c *Cache, args [][]byte) error
}

const anyNumber = math.MaxInt

var errSyntax = errors.New("syntax error")

// Apply repeats a change from the words of its [Change.Effect]. Whatever the
// pool's mode, it works as in [Replay]. Observers see the change as usual.
func (c *Cache) Apply(effect [][]byte) error {
	if len(effect) == 0 {
		return errors.New("empty effect")
	}
	p, command, args := c.pool, effect[0], effect[1:]
	r, ok := p.replays[string(command)]
	if !ok {
		r, ok = p.replays[strings.ToUpper(string(command))]
	}
	switch {
	case !ok:
		return fmt.Errorf("unknown effect %.64q", command)
	case len(args) < r.least || len(args) > r.most:
		return fmt.Errorf("effect %s: wrong number of arguments", command)
	}
	defer p.SetMode(p.mode)
	p.mode = Replay
	if err := r.run(c, args); err != nil {
		return fmt.Errorf("effect %s: %w", command, err)
	}
	return nil
}

// isWord reports whether an effect's word is the given keyword.
func isWord(b []byte, keyword string) bool { return strings.EqualFold(string(b), keyword) }

func parseInt(b []byte) (int64, error) {
	n, ok := num.ParseInt(b)
	if !ok {
		return 0, ErrNotInteger
	}
	return n, nil
}

// peer finds the cache whose index is the given word.
func (c *Cache) peer(index []byte) (*Cache, error) {
	if n, ok := num.ParseInt(index); ok && c.pool.caches[int(n)] != nil {
		return c.pool.caches[int(n)], nil
	}
	return nil, fmt.Errorf("no group has the index %.64q", index)
}

// keyReplays are the effects that apply to every type.
func keyReplays() map[string]replay {
	return map[string]replay{
		"DEL":       {1, anyNumber, replayDel},
		"PEXPIREAT": {2, 2, replayExpireAt},
		"PERSIST":   {1, 1, func(c *Cache, args [][]byte) error { c.Persist(args[0]); return nil }},
		"RENAME":    {2, 2, func(c *Cache, args [][]byte) error { return c.Rename(args[0], args[1]) }},
		"COPY":      {5, 5, replayCopy},
		"MOVE":      {2, 2, replayMove},
		"FLUSHDB":   {0, 0, func(c *Cache, _ [][]byte) error { c.Clear(); return nil }},
		"SWAPDB":    {2, 2, replaySwap},

		effectSetValue:   {3, 3, replaySetValue},
		effectPatchValue: {3, 3, replayPatchValue},
	}
}

func replayDel(c *Cache, keys [][]byte) error {
	for _, key := range keys {
		c.Delete(key)
	}
	return nil
}

func replayExpireAt(c *Cache, args [][]byte) error {
	at, err := parseInt(args[1])
	if err == nil {
		_, err = c.expireAt(args[0], at, true)
	}
	return err
}

func replayCopy(c *Cache, args [][]byte) error {
	if !isWord(args[2], "DB") || !isWord(args[4], "REPLACE") {
		return errSyntax
	}
	to, err := c.peer(args[3])
	if err == nil {
		_, err = c.Copy(args[0], to, args[1])
	}
	return err
}

func replayMove(c *Cache, args [][]byte) error {
	to, err := c.peer(args[1])
	if err == nil {
		_, err = c.Move(args[0], to)
	}
	return err
}

func replaySwap(c *Cache, args [][]byte) error {
	a, err := c.peer(args[0])
	if err != nil {
		return err
	}
	b, err := c.peer(args[1])
	if err != nil {
		return err
	}
	return a.Swap(b)
}

// IsEffect reports whether [Cache.Apply] knows a command, which is in upper case.
func (p *Pool) IsEffect(command []byte) bool {
	_, ok := p.replays[string(command)]
	return ok
}
