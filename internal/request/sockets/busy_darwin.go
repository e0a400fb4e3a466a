package sockets

// On macOS gnet does all the polling.
type busyLoop struct{}

func (*busyLoop) open()          {}
func (*busyLoop) close()         {}
func (*busyLoop) add(int, *conn) {}
func (*busyLoop) remove(int)     {}
func (*reactor) stayBusy()       {}
