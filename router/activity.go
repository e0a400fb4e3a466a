package router

import (
	"sync/atomic"
)

// Activity says what the consumer is doing. Job numbers the turn, posted function
// or round of timers that is running, and is zero between them: a caller that
// sees one number twice knows that the job has held the consumer meanwhile.
// Route is that of the job's latest command, or nil. Any goroutine may call it,
// and it does not wake the consumer.
func (h *Host) Activity() (job uint64, route *Route) {
	job = h.activity.job.Load()
	if job == 0 {
		return 0, nil
	}
	return job, h.activity.route.Load()
}

// activity is what other goroutines can see of the consumer.
type activity struct {
	jobs  uint64
	job   atomic.Uint64
	route atomic.Pointer[Route]
}

// beginJob, noteRoute and endJob ignore what runs during ServeOthers, which is
// part of the job that serves.
func (h *Host) beginJob(route *Route) {
	if h.busy == nil {
		h.noteRoute(route)
		h.activity.jobs++
		h.activity.job.Store(h.activity.jobs)
	}
}

func (h *Host) noteRoute(route *Route) {
	if h.activity.route.Load() != route && h.busy == nil { // a load is far cheaper than a store
		h.activity.route.Store(route)
	}
}

func (h *Host) endJob() {
	if h.busy == nil {
		h.activity.job.Store(0)
	}
}
