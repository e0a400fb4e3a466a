package journal

// This file keeps a unit that changes a large value many times from recording it many
// times. Once a key's effects add up to half its size, it is deleted in the stream, its
// further changes are passed over, and what it holds is recorded as the unit ends.

import (
	"math"
	"slices"
	"strconv"

	"github.com/respmux/respmux/cache"
)

const (
	rewriteAfter = 1 << 20 // bytes of a unit, before which all is recorded as it comes
	largeEffect  = 4 << 10
	maxFollowed  = 16 << 10 // keys
	maxKeyLen    = 1 << 10  // of those
	batchWords   = 1000
	batchBytes   = 1 << 20
)

// rewrites is the recorder's state for the open unit.
type rewrites struct {
	followed     map[place]*followed
	order        []place
	hasRewritten bool // some key has been
	inTransit    bool // a rewritten key has just left its place, by RENAME or MOVE
}

type place struct {
	cache *cache.Cache
	key   string
}

// followed is what is known of a key that has had large effects.
type followed struct {
	recorded  int64 // bytes
	rewritten bool  // it is absent in the stream, until the unit ends
}

// absorb reports whether a change needs no effect of its own.
func (r *Recorder) absorb(ch *cache.Change) bool {
	if ch.All {
		if ch.Event == "swapdb" { // which is reported before it happens
			r.recordRewritten()
		}
		return false
	}
	switch ch.Event {
	case "rename_from", "move_from":
		r.inTransit = r.isRewritten(ch.Cache, ch.Key)
		return r.inTransit
	case "rename_to", "move_to":
		r.arrive(ch, r.inTransit)
		return true
	case "copy_to":
		source, words := ch.Effect()
		rewritten := r.isRewritten(source, words[1])
		r.arrive(ch, rewritten)
		return rewritten
	}
	return r.isRewritten(ch.Cache, ch.Key) || r.follow(ch)
}

func (r *Recorder) isRewritten(c *cache.Cache, key []byte) bool {
	f := r.followed[place{c, string(key)}]
	return f != nil && f.rewritten
}

// arrive notes that a key has been given another's value.
func (r *Recorder) arrive(ch *cache.Change, fromRewritten bool) {
	if fromRewritten {
		r.rewrite(ch, r.find(ch))
	} else if f := r.followed[place{ch.Cache, string(ch.Key)}]; f != nil {
		f.rewritten = false // the effect puts it in the stream
	}
}

// follow counts a large effect, and reports whether its key is now rewritten.
func (r *Recorder) follow(ch *cache.Change) bool {
	_, words := ch.Effect()
	size := 0
	for _, word := range words {
		size += len(word) + len("$1\r\n\r\n")
	}
	if size < largeEffect || len(ch.Key) > maxKeyLen || len(r.followed) >= maxFollowed {
		return false
	}
	f := r.find(ch)
	f.recorded += int64(size)
	if it, ok := ch.Cache.Peek(ch.Key); ok && f.recorded >= it.Size()/2 {
		r.rewrite(ch, f)
	}
	return f.rewritten
}

func (r *Recorder) find(ch *cache.Change) *followed {
	at := place{ch.Cache, string(ch.Key)}
	if r.followed == nil {
		r.followed = map[place]*followed{}
		r.host.BeforeCommit(r.recordRewritten)
	}
	if r.followed[at] == nil {
		r.followed[at], r.order = new(followed), append(r.order, at)
	}
	return r.followed[at]
}

func (r *Recorder) rewrite(ch *cache.Change, f *followed) {
	if !f.rewritten {
		f.rewritten, r.hasRewritten = true, true
		r.record(ch.Cache, []byte("DEL"), ch.Key)
	}
}

// recordRewritten records what the rewritten keys hold, and forgets them.
func (r *Recorder) recordRewritten() {
	if r.order == nil {
		return
	}
	all := r.rewrites
	r.rewrites = rewrites{}
	defer r.pool.SetMode(r.pool.Mode())
	r.pool.SetMode(cache.Replay) // in which looking at an expired key does not delete it
	for _, at := range all.order {
		if it, ok := at.cache.Peek([]byte(at.key)); ok && all.followed[at].rewritten {
			r.recordItem(it)
		}
	}
}

func (r *Recorder) recordItem(it cache.Item) {
	defer func() {
		if v := recover(); v != nil { // in a plugin's Encode, so the stream cannot have the key
			key := slices.Clone(it.Key)
			r.host.Post(func() {
				it.Cache.Delete(key)
				panic(v) // for the server's log
			})
		}
	}()
	switch it.Type {
	case cache.TypeString:
		r.recordWords(it, 1, "SET")
	case cache.TypeHash:
		r.recordWords(it, 2, "HSET")
		for field, at := range it.FieldExpiries() {
			r.record(it.Cache, []byte("HPEXPIREAT"), it.Key, number(at), []byte("FIELDS"), number(1), field)
		}
	case cache.TypeStream:
		it.StreamEffects(func(effect [][]byte) { r.record(it.Cache, effect...) })
	case cache.TypeList:
		r.recordWords(it, 1, "RPUSH")
	case cache.TypeSet:
		r.recordWords(it, 1, "SADD")
	case cache.TypeZSet:
		r.recordScored(it)
	default:
		for encoding := range it.Words() {
			r.record(it.Cache, []byte("RESPMUX.SET"), it.Key, []byte(it.StoredType()), encoding)
		}
	}
	if it.ExpiresAt != 0 {
		r.record(it.Cache, []byte("PEXPIREAT"), it.Key, number(it.ExpiresAt))
	}
}

func (r *Recorder) recordWords(it cache.Item, stride int, command string) {
	b := r.newBatch(it, stride, command)
	for word := range it.Words() {
		b.add(word)
	}
	b.flush()
}

// recordScored gives a member whose score is -0 another score first, and its own at the
// end, since a set begins in a form that has no -0.
func (r *Recorder) recordScored(it cache.Item) {
	b := r.newBatch(it, 2, "ZADD")
	var zeros [][]byte
	for member, score := range it.Scored() {
		if score == 0 && math.Signbit(score) {
			zeros, score = append(zeros, member), 1
		}
		b.add(strconv.AppendFloat(nil, score, 'g', -1, 64))
		b.add(member)
	}
	b.flush()
	for _, member := range zeros {
		b.add([]byte("-0"))
		b.add(member)
	}
	b.flush()
}

// A batch records one key's words, in commands of a size that any reader accepts.
type batch struct {
	recorder      *Recorder
	cache         *cache.Cache
	words         [][]byte // the command and the key first
	stride, bytes int
}

func (r *Recorder) newBatch(it cache.Item, stride int, command string) *batch {
	return &batch{recorder: r, cache: it.Cache, words: [][]byte{[]byte(command), it.Key}, stride: stride}
}

func (b *batch) add(word []byte) {
	b.words, b.bytes = append(b.words, word), b.bytes+len(word)
	if len(b.words)%b.stride == 0 && (len(b.words) >= batchWords || b.bytes >= batchBytes) {
		b.flush()
	}
}

func (b *batch) flush() {
	if len(b.words) > 2 {
		b.recorder.record(b.cache, b.words...)
		b.words, b.bytes = b.words[:2], 0
	}
}
