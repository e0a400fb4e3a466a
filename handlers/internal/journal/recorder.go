package journal

import (
	"strconv"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/router"
)

const (
	multi = "*1\r\n$5\r\nMULTI\r\n"
	exec  = "*1\r\n$4\r\nEXEC\r\n"

	maxKeptBuffer = 1 << 20
)

// A Recorder turns a server's changes into the stream.
type Recorder struct {
	host *router.Host
	pool *cache.Pool
	emit func(Unit)
	stop func() // nil unless recording

	unit     Buffer // starts with MULTI, which is cut off if it is not needed
	effects  int
	selected int // the index that the stream has selected, or -1
	rewrites
}

// NewRecorder returns a recorder that has not started. Once it has, emit is called
// at the end of each unit of work that changed something. A huge unit is spooled in
// dir. A host keeps its recorders for ever, so make only one.
func NewRecorder(h *router.Host, dir string, emit func(Unit)) *Recorder {
	r := &Recorder{host: h, pool: h.Groups().Pool(), emit: emit, unit: Buffer{Dir: dir}}
	h.Groups().Observe(r.groupEvent)
	h.Groups().ObserveLibraries(r.libraryChanged)
	h.OnCommit(r.commit)
	return r
}

// Start begins to record, unless that has begun, and has the next effect preceded
// by a SELECT. Call it wherever a reader may join the stream: in the unit that
// begins a snapshot, which must change nothing.
func (r *Recorder) Start() {
	r.selected = -1
	if r.stop == nil {
		r.stop = r.pool.Observe(r.change)
	}
}

// Stop ends recording, and forgets the unit that is open.
func (r *Recorder) Stop() {
	if r.stop != nil {
		r.stop()
		r.unit.Discard()
		r.stop, r.effects, r.rewrites = nil, 0, rewrites{}
	}
}

// Begun reports whether the open unit has an effect.
func (r *Recorder) Begun() bool { return r.effects > 0 }

// Announce records a group's settings, as if they had just been changed.
func (r *Recorder) Announce(g *groups.Group) { r.groupEvent(g, groups.Configured) }

func (r *Recorder) change(ch *cache.Change) {
	if r.effects > 0 && r.unit.Size() > rewriteAfter && r.absorb(ch) {
		return
	}
	if on, words := ch.Effect(); words != nil {
		r.record(on, words...)
	}
}

func (r *Recorder) record(on *cache.Cache, words ...[]byte) {
	r.countEffect()
	if index := on.Index(); index != r.selected {
		var digits [20]byte
		r.unit.Append([]byte("SELECT"), strconv.AppendInt(digits[:0], int64(index), 10))
		r.selected = index
	}
	r.unit.Append(words...)
}

func (r *Recorder) countEffect() {
	if r.effects == 0 {
		r.unit.tail = append(r.unit.tail, multi...)
	}
	r.effects++
}

func (r *Recorder) groupEvent(g *groups.Group, event groups.Event) {
	if r.stop == nil || event == groups.Added && isImplicit(g) {
		return
	}
	r.countEffect()
	if event == groups.Dropped {
		r.unit.Append([]byte(dropCommand), []byte(g.Name()))
	} else {
		r.unit.AppendEncoded(AppendGroup(nil, g))
	}
	r.selected = -1 // the index may now be another group's
}

func (r *Recorder) commit() {
	if r.effects == 0 {
		return
	}
	r.recordRewritten()
	if r.effects > 1 {
		r.unit.tail = append(r.unit.tail, exec...)
	}
	unit := r.unit.Take()
	if r.effects == 1 {
		unit.Bytes = unit.Bytes[len(multi):]
	}
	r.effects = 0
	r.emit(unit)
}
