package arena

// This file keeps the arena within a limit on resident memory, such as a cgroup's. The system
// maps any amount under such a limit, and kills the process when too much has been touched.
// So the arena asks how much room is left whenever it has grown by a part of the last answer.

import "math"

const (
	leastResidentStep = 256 << 10
	mostResidentStep  = 16 << 20
)

// A ResidentLimit says how many more bytes may become resident, which may be negative, and how many of
// the bytes beyond those are headroom. With no limit it returns false.
type ResidentLimit func() (room, headroom int64, limited bool)

// resident is the state of the arena's dealings with such a limit.
type resident struct {
	limit   ResidentLimit // may be nil
	checkAt int64         // the live bytes from which to ask again
}

// SetResidentLimit has [Arena.Reserve] and [Arena.ReserveHeap] keep to a limit.
func (a *Arena) SetResidentLimit(limit ResidentLimit) { a.resident = resident{limit: limit} }

// fitsResident reports whether n more bytes of blocks leave the limit's headroom, or for an overdraft half of it.
func (a *Arena) fitsResident(n int, claim Claim) bool {
	r := &a.resident
	if a.live+int64(n) < r.checkAt {
		return true
	}
	if r.limit == nil {
		r.checkAt = math.MaxInt64
		return true
	}
	room, headroom := a.residentRoom()
	room += a.dirty() + min(a.spare, headroom/8) - int64(n) // free memory that is resident already
	if room >= 0 {
		r.checkAt = a.live + int64(n) + min(max(room/4, leastResidentStep), mostResidentStep)
		return true
	}
	r.checkAt = 0
	return claim == Overdraft && room+headroom/2 >= 0
}

// residentRoom leaves out what parked commands have been given, and may not have touched yet.
func (a *Arena) residentRoom() (room, headroom int64) {
	room, headroom, limited := a.resident.limit()
	if !limited {
		return math.MaxInt64 / 2, 0
	}
	for _, e := range a.suspended {
		room -= e.promise() + int64(e.untouched)
	}
	return room, headroom
}

// heapFitsResident is fitsResident for the Go heap.
func (a *Arena) heapFitsResident(n int, claim Claim) bool {
	if a.resident.limit == nil {
		return true
	}
	room, headroom := a.residentRoom()
	if claim == Overdraft {
		room += headroom / 2
	}
	return int64(n) <= room
}

// noteReturned follows giving pages back to the system, which may lend them to others.
func (a *Arena) noteReturned() {
	if r := &a.resident; r.limit != nil {
		r.checkAt = min(r.checkAt, a.live+leastResidentStep)
	}
}
