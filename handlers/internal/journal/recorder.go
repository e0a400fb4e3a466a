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

	emitPart func(Unit) // see SendParts

	// The index that is selected after the open unit so far, and if that has been parked, after
	// the units that have ended. It is -1 if it is not known.
	selected, streamSelected int
	openUnit
}

// An openUnit is the recorder's state for a unit that has not ended.
type openUnit struct {
	unit    Buffer // starts with MULTI, which is cut off if it is not needed
	effects int
	begunIn int // the index that was selected before its first effect
	rewrites
	inRecipe bool // its latest write that has a recipe is recorded as that

	parked bool // with effects, so other units may have selected another index
	partID []byte
	sent   int64 // bytes in parts
}

// NewRecorder returns a recorder that has not started. Once it has, emit is called
// at the end of each unit of work that changed something. A huge unit is spooled in
// dir. A host keeps its recorders for ever, so make only one.
func NewRecorder(h *router.Host, dir string, emit func(Unit)) *Recorder {
	r := &Recorder{host: h, pool: h.Groups().Pool(), emit: emit}
	r.unit = Buffer{Dir: dir, Yield: h.Yield}
	h.OnPark(r.setAside)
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
		r.stop = r.pool.ObserveInterleaved(r.change)
	}
}

// Stop ends recording, and forgets the unit that is open.
func (r *Recorder) Stop() {
	if r.stop != nil {
		r.stop()
		r.stop = nil
		r.discard()
	}
}

func (r *Recorder) discard() {
	r.unit.Discard()
	r.openUnit = openUnit{unit: r.unit}
}

// setAside keeps the effects of a unit that is parked apart from those of the others.
func (r *Recorder) setAside() (restore func()) {
	if r.effects == 0 {
		return nil
	}
	if r.emitPart != nil && r.unit.Size() >= leastPart {
		r.emitPart(r.takePart().Take())
	}
	open, selected := r.openUnit, r.selected
	if !open.parked {
		r.selected, open.parked = open.begunIn, true
	} else {
		r.selected = r.streamSelected
	}
	r.openUnit = openUnit{unit: Buffer{Dir: open.unit.Dir, Yield: open.unit.Yield}}
	return func() {
		r.openUnit, r.streamSelected, r.selected = open, r.selected, selected
	}
}

// Begun reports whether the open unit has an effect.
func (r *Recorder) Begun() bool { return r.effects > 0 }

// Announce records a group's settings, as if they had just been changed.
func (r *Recorder) Announce(g *groups.Group) { r.groupEvent(g, groups.Configured) }

func (r *Recorder) change(ch *cache.Change) {
	if r.recordRecipe(ch) || r.effects > 0 && r.sent+r.unit.Size() > rewriteAfter && r.absorb(ch) {
		return
	}
	if on, words := ch.Effect(); words != nil {
		r.record(on, words...)
	}
}

func (r *Recorder) record(on *cache.Cache, words ...[]byte) {
	r.countEffect()
	if index := on.Index(); index != r.selected {
		r.unit.tail, r.selected = appendSelect(r.unit.tail, index), index
	}
	r.unit.Append(words...)
}

func appendSelect(dst []byte, index int) []byte {
	var digits [20]byte
	return AppendCommand(dst, []byte("SELECT"), strconv.AppendInt(digits[:0], int64(index), 10))
}

func (r *Recorder) countEffect() {
	if r.effects == 0 {
		r.begunIn, r.unit.tail = r.selected, append(r.unit.tail, multi...)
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
	if r.stop == nil { // it was stopped while the unit was parked
		r.discard()
		return
	}
	r.recordRewritten()
	if r.parked && r.begunIn >= 0 && r.begunIn != r.streamSelected {
		r.emit(Unit{Bytes: appendSelect(nil, r.begunIn)})
	}
	single := r.effects == 1 && r.sent == 0 && r.unit.spool == nil
	if !single {
		r.unit.tail = append(r.unit.tail, exec...)
	}
	var unit Unit
	if r.partID == nil {
		unit = r.unit.Take()
	} else {
		last := r.takePart()
		last.Append([]byte(commitCommand), r.partID)
		unit = last.Take()
	}
	if single {
		unit.Bytes = unit.Bytes[len(multi):]
	}
	r.effects, r.parked, r.partID, r.sent = 0, false, nil, 0
	r.emit(unit)
}
