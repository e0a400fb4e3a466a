package sockets

import (
	"sync"
	"sync/atomic"

	"github.com/panjf2000/gnet/v2"
	"github.com/panjf2000/gnet/v2/pkg/logging"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/respmux/respmux/internal/request/executor"
)

const (
	// After a read this large, if the unfinished command needs at least as much more,
	// the rest is read straight into its buffer, up to maxDirectRead for each event.
	minDirectRead = 16 << 10
	maxDirectRead = 1 << 20

	// A round begins early once this much has been read. More input would drop out
	// of the processor's cache before it ran, and take longer than one slice to run.
	maxRoundInput = 48 << 10

	// Growing a buffer of more input than this would hold up the loop.
	maxReactorInput = 4 << 20

	// A round writes to about this many clients that have asked for nothing. A message to
	// thousands of subscribers would otherwise keep the loop from reading until all had it.
	maxRoundPushes = 32
)

// A reactor is one gnet event loop. It keeps gnet's buffers empty, since they
// have no bound: it takes all input at once, and writes to descriptors itself.
type reactor struct {
	gnet.BuiltinEventEngine
	server *Server

	// For the loop only.
	lastRead   *conn
	roundInput int   // bytes read since the last round
	closing    *conn // being closed by the reactor, not by its client
	spare      []*conn
	postponed  []*conn            // notified, and left for later rounds
	isDue      map[*conn]struct{} // those in postponed
	plaintext  []byte             // what a TLS connection has just decrypted
	busy       busyLoop

	mu       sync.Mutex
	ready    []*conn // those that were notified
	roundDue bool    // the loop will look at ready without being woken

	gnetTasks atomic.Int32 // calls that are waiting for gnet to have the loop

	client *gnet.Client
	waker  waker
}

func newReactor(s *Server) *reactor { return &reactor{server: s, isDue: map[*conn]struct{}{}} }

func (r *reactor) start() error {
	program := programLogger()
	defer logging.SetDefaultLoggerAndFlusher(program.logger, program.flusher)
	client, err := gnet.NewClient(r, gnet.WithLogger(gnetLog{r.server.log.Named("gnet").Sugar(), program}))
	if err != nil {
		return err
	}
	// gnet has just made that the logger of the whole process, and would announce its start
	// there. The loop keeps its own, and logs its errors there.
	logging.SetDefaultLoggerAndFlusher(gnetLog{zap.NewNop().Sugar(), program}, nil)
	r.busy.open()
	if err := client.Start(); err != nil {
		return err
	}
	r.client = client
	return r.waker.open(client)
}

// stop comes after the last connection has gone.
func (r *reactor) stop() {
	defer r.busy.close()
	if r.waker.isOpen() {
		defer r.waker.close()
		defer r.summonGnet()()
	}
	if r.client == nil {
		return
	}
	if err := r.client.Stop(); err != nil {
		r.server.log.Error("a reactor failed", zap.Error(err))
	}
}

// summonGnet has the loop return to gnet, and stay there until done is called.
func (r *reactor) summonGnet() (done func()) {
	r.gnetTasks.Add(1)
	r.waker.wake()
	return func() { r.gnetTasks.Add(-1) }
}

func (r *reactor) OnOpen(gc gnet.Conn) ([]byte, gnet.Action) {
	e, ok := gc.Context().(*enrollment)
	if !ok {
		r.busy.add(gc.Fd(), nil) // the waker
		return nil, gnet.None
	}
	c := e.conn
	e.done, c.polled = true, gc
	gc.SetContext(c)
	r.busy.add(gc.Fd(), c)
	c.exec.SetFD(gc.Fd())
	c.reactor.Store(r)
	if c.secure != nil {
		c.secure.wire.Conn, c.secure.wire.fd = nil, gc.Fd()
		r.feed(c, nil) // what came with the handshake, or has been read ahead
		r.schedule(c)
	} else {
		r.flush(c)
	}
	return nil, gnet.None
}

func (r *reactor) OnTraffic(gc gnet.Conn) gnet.Action {
	data, _ := gc.Next(-1) // cannot fail for all that there is
	c, ok := gc.Context().(*conn)
	if !ok {
		r.waker.reset()
		r.round()
		r.stayBusy()
		return gnet.None
	}

	// A lone client is answered at once. Otherwise commands wait until the other
	// clients have been read, so that the queue can choose, and so that the replies
	// leave together, which wakes the clients less often.
	atOnce := r.lastRead == c
	r.feed(c, data)
	switch claimed := r.claimRound(nil); {
	case claimed && atOnce, r.roundInput >= maxRoundInput:
		r.round()
		r.stayBusy()
	case claimed:
		r.waker.wake()
	}
	return gnet.None
}

// feed takes what has been read from a client.
func (r *reactor) feed(c *conn, data []byte) {
	mode, n, canPoll := c.exec.ReadMode(), 0, true
	if c.secure != nil {
		if r.plaintext == nil {
			r.plaintext = make([]byte, maxRecord)
		}
		canPoll = c.secure.decrypt(data, r.plaintext, func(plain []byte) {
			c.exec.Feed(plain)
			n += len(plain)
		})
	} else {
		c.exec.Feed(data)
		n = len(data)
		if n >= minDirectRead && mode == executor.ReadNow {
			n += readInPlace(c)
		}
	}
	r.server.bytesIn.Add(uint64(n))
	r.server.enforceTotal()
	r.lastRead, c.hasAsked = c, true
	r.roundInput += n
	if !canPoll || mode != executor.ReadNow || c.hasLargeInput() {
		r.moveToStream(c)
	}
}

// hasLargeInput reports that the connection has too much input for a reactor.
func (c *conn) hasLargeInput() bool {
	in, _ := c.exec.Pending()
	return in > maxReactorInput
}

// readInPlace reads more of a large command. It leaves errors for gnet to find.
func readInPlace(c *conn) (total int) {
	for total < maxDirectRead && c.exec.Missing() >= minDirectRead && c.exec.ReadMode() != executor.ReadPaused {
		space := c.exec.Space()
		n, _ := unix.Read(c.polled.Fd(), space)
		if n <= 0 {
			break
		}
		c.exec.Filled(n)
		total += n
		if n < len(space) {
			break
		}
	}
	return total
}

// OnClose is called while the descriptor is still open. If the client has only
// stopped sending, it may be waiting for replies.
func (r *reactor) OnClose(gc gnet.Conn, _ error) gnet.Action {
	c, ok := gc.Context().(*conn)
	if !ok || c == r.closing {
		return gnet.None
	}
	r.detach(c)
	if c.exec.Idle() && !c.exec.Ended() {
		c.release()
		return gnet.None
	}
	c.exec.End()
	if file, err := duplicate(gc.Fd()); err != nil {
		c.drop(err)
	} else {
		c.becomeStream(file)
	}
	return gnet.None
}

// schedule has the loop flush a connection. Any goroutine may call it.
func (r *reactor) schedule(c *conn) {
	if r.claimRound(c) {
		r.waker.wake()
	}
}

// claimRound notes a connection, if given, for the next round, and reports
// whether the caller must start that round or wake the loop.
func (r *reactor) claimRound(c *conn) bool {
	r.mu.Lock()
	if c != nil && (len(r.ready) == 0 || r.ready[len(r.ready)-1] != c) {
		r.ready = append(r.ready, c)
	}
	claimed := !r.roundDue
	r.roundDue = true
	r.mu.Unlock()
	return claimed
}

// round runs the commands that have been read, if the consumer is free, and
// sends the replies that are ready.
func (r *reactor) round() {
	r.roundInput = 0
	r.server.exec.Drive()

	r.mu.Lock()
	ready := r.ready
	r.ready, r.roundDue = r.spare, false
	r.mu.Unlock()
	for i, c := range ready {
		switch {
		case c.reactor.Load() != r:
		case c.hasAsked || i < maxRoundPushes:
			r.flush(c)
		default:
			r.postpone(c)
		}
	}
	clear(ready)
	r.spare = ready[:0]
	if len(r.postponed) > 0 {
		r.flushPostponed()
	}
}

func (r *reactor) postpone(c *conn) {
	if _, ok := r.isDue[c]; !ok {
		r.isDue[c], r.postponed = struct{}{}, append(r.postponed, c)
	}
}

// flushPostponed flushes the oldest of them, and asks for another round if any are left.
func (r *reactor) flushPostponed() {
	batch := r.postponed[:min(len(r.postponed), maxRoundPushes)]
	r.postponed = r.postponed[len(batch):]
	for _, c := range batch {
		delete(r.isDue, c)
		if c.reactor.Load() == r {
			r.flush(c)
		}
	}
	clear(batch)
	if len(r.postponed) > 0 {
		r.schedule(nil)
	}
}

// flush sends a connection's output, and does what its state asks for.
func (r *reactor) flush(c *conn) {
	s, fd := r.server, c.polled.Fd()
	state := c.exec.State()
	for out := c.exec.Output(); len(out) > 0; out = c.exec.Output() {
		n, canPoll := c.send(fd, out)
		if n > 0 {
			s.bytesOut.Add(uint64(n))
			c.exec.Sent(n)
		}
		if !canPoll {
			r.moveToStream(c) // a stream waits for the socket, or finds the error
			return
		}
	}
	// Thousands of blocked clients may be woken at once, so their replies are paced as pushes are.
	c.hasAsked = c.hasAsked && !c.exec.Idle() && !c.exec.Blocked()
	switch draining := s.draining.Err() != nil; {
	case !draining && state == executor.Open:
	case s.aborting.Err() != nil:
		r.close(c)
		c.release()
	case !draining || hasUnread(fd) || c.secure != nil:
		r.moveToStream(c)
	case state == executor.Open:
		c.exec.End()
	case delivered(fd):
		r.close(c)
		c.release()
	default:
		r.moveToStream(c)
	}
}

// send writes what it can of out, and reports whether the socket would take more.
func (c *conn) send(fd int, out []byte) (n int, ok bool) {
	if c.secure != nil {
		return c.secure.encrypt(out)
	}
	n = writeNow(fd, out)
	return n, n == len(out)
}

// moveToStream makes a connection a stream.
func (r *reactor) moveToStream(c *conn) {
	file, err := duplicate(c.polled.Fd())
	r.close(c)
	if err != nil {
		c.drop(err)
		return
	}
	c.becomeStream(file)
}

// close has gnet forget a connection, and close its descriptor.
func (r *reactor) close(c *conn) {
	gc := c.polled
	r.detach(c)
	r.closing = c
	if err := gc.EventLoop().Close(gc); err != nil {
		r.server.log.Warn("cannot close a client's descriptor", zap.Error(err))
	}
	r.closing = nil
}

func (r *reactor) detach(c *conn) {
	r.busy.remove(c.polled.Fd())
	c.polled = nil
	c.reactor.Store(nil)
	if r.lastRead == c {
		r.lastRead = nil
	}
}
