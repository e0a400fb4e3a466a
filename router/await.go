package router

// Await is [Context.Await] for code that has no command at hand, such as a snapshot's visitor.
func (h *Host) Await(work func()) {
	if (scheduler{h}).CanPark() {
		h.parking.task.parkDuring(work)
	} else {
		work()
	}
}
