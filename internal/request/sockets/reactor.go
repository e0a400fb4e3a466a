package sockets

import (
	"sync"

	"github.com/panjf2000/gnet/v2"
	"github.com/panjf2000/gnet/v2/pkg/logging"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/respmux/respmux/internal/request/executor"
)

const (
	// After a read this large, a command that lacks as much again is read
	// straight into place, up to maxDirectRead for each event.
	minDirectRead = 16 << 10
	maxDirectRead = 1 << 20

	// A round begins early once this much has been read. More would have left the
	// processor's cache by its turn, and outlast the loan of this thread.
	maxRoundInput = 48 << 10

	// Growing a buffer of more input than this would hold up the loop.
	maxReactorInput = 4 << 20
)

// A reactor is one gnet event loop. It keeps gnet's buffers empty, since they
// have no bound: it takes all input at once, and writes to descriptors itself.
type reactor struct {
	gnet.BuiltinEventEngine
	server *Server

	// The loop's own.
	lastRead *conn
	unrun    int   // bytes read since the last round
	leaving  *conn // being closed by the reactor, not by its client
	spare    []*conn

	mu       sync.Mutex
	ready    []*conn // those that have news
	roundDue bool    // the loop will look at ready without being woken

	client *gnet.Client
	bell   *bell
}

func newReactor(s *Server) *reactor { return &reactor{server: s} }

// A gnetLog plays down gnet's warning of an event for a closed socket, which is
// usual here: a round closes sockets whose events the loop has yet to come to.
type gnetLog struct{ *zap.SugaredLogger }

func (l gnetLog) Warnf(format string, args ...any) { l.Debugf(format, args...) }

func (r *reactor) start() error {
	client, err := gnet.NewClient(r, gnet.WithLogger(gnetLog{r.server.log.Named("gnet").Sugar()}))
	if err != nil {
		return err
	}
	// gnet has just made that the logger of the whole process, where it would
	// get other servers' lines. The loop keeps its own, and logs its errors there.
	logging.SetDefaultLoggerAndFlusher(zap.NewNop().Sugar(), nil)
	if err := client.Start(); err != nil {
		return err
	}
	r.client = client
	r.bell, err = newBell(client)
	return err
}

// stop comes after the last connection has gone.
func (r *reactor) stop() {
	if r.bell != nil {
		defer r.bell.close()
	}
	if r.client == nil {
		return
	}
	if err := r.client.Stop(); err != nil {
		r.server.log.Error("a reactor failed", zap.Error(err))
	}
}

func (r *reactor) OnOpen(gc gnet.Conn) ([]byte, gnet.Action) {
	e, ok := gc.Context().(*enrollment)
	if !ok {
		return nil, gnet.None // the bell
	}
	c := e.conn
	e.done, c.polled = true, gc
	gc.SetContext(c)
	c.link.SetFD(gc.Fd())
	c.reactor.Store(r)
	r.attend(c)
	return nil, gnet.None
}

func (r *reactor) OnTraffic(gc gnet.Conn) gnet.Action {
	data, _ := gc.Next(-1) // cannot fail for all that there is
	c, ok := gc.Context().(*conn)
	if !ok {
		r.bell.heard()
		r.round()
		return gnet.None
	}
	appetite := c.link.Appetite()
	c.link.Feed(data)
	n := len(data)
	if n >= minDirectRead && appetite == executor.Hungry {
		n += readInPlace(c)
	}
	r.server.bytesIn.Add(uint64(n))
	r.server.enforceTotal()

	// A lone client is answered at once. Otherwise commands wait until the other
	// clients have been read, so that the queue can choose, and so that the replies
	// leave together, which wakes the clients less often.
	atOnce := r.lastRead == c
	r.lastRead = c
	r.unrun += n
	if appetite != executor.Hungry || c.bulky() {
		r.handOver(c)
	}
	switch claimed := r.claimRound(nil); {
	case claimed && atOnce, r.unrun >= maxRoundInput:
		r.round()
	case claimed:
		r.bell.ring()
	}
	return gnet.None
}

// bulky reports that the connection has too much input for a reactor.
func (c *conn) bulky() bool {
	in, _ := c.link.Pending()
	return in > maxReactorInput
}

// readInPlace reads more of a large command. It leaves errors for gnet to find.
func readInPlace(c *conn) (total int) {
	for total < maxDirectRead && c.link.Missing() >= minDirectRead && c.link.Appetite() != executor.Full {
		space := c.link.Space()
		n, _ := unix.Read(c.polled.Fd(), space)
		if n <= 0 {
			break
		}
		c.link.Filled(n)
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
	if !ok || c == r.leaving {
		return gnet.None
	}
	r.disown(c)
	if c.link.Idle() && !c.link.Ended() {
		c.release()
		return gnet.None
	}
	c.link.End()
	if file, err := duplicate(gc.Fd()); err != nil {
		c.lose(err)
	} else {
		c.becomeStream(file)
	}
	return gnet.None
}

// schedule has the loop attend to a connection. Any goroutine may call it.
func (r *reactor) schedule(c *conn) {
	if r.claimRound(c) {
		r.bell.ring()
	}
}

// claimRound notes a connection, if given, for the next round, and reports
// whether it is up to the caller to bring that round about.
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
	r.unrun = 0
	r.server.exec.Drive()

	r.mu.Lock()
	ready := r.ready
	r.ready, r.roundDue = r.spare, false
	r.mu.Unlock()
	for _, c := range ready {
		if c.reactor.Load() == r {
			r.attend(c)
		}
	}
	clear(ready)
	r.spare = ready[:0]
}

// attend sends a connection's output, and does what its state asks for.
func (r *reactor) attend(c *conn) {
	s, fd := r.server, c.polled.Fd()
	state := c.link.State()
	for out := c.link.Output(); len(out) > 0; out = c.link.Output() {
		n := writeNow(fd, out)
		if n > 0 {
			s.bytesOut.Add(uint64(n))
			c.link.Sent(n)
		}
		if n < len(out) {
			r.handOver(c) // to wait, or to meet the error again
			return
		}
	}
	switch draining := s.draining.Err() != nil; {
	case !draining && state == executor.Open:
	case s.aborting.Err() != nil:
		r.close(c)
		c.release()
	case !draining || hasUnread(fd):
		r.handOver(c)
	case state == executor.Open:
		c.link.End()
	case delivered(fd):
		r.close(c)
		c.release()
	default:
		r.handOver(c)
	}
}

// handOver makes a connection a stream.
func (r *reactor) handOver(c *conn) {
	file, err := duplicate(c.polled.Fd())
	r.close(c)
	if err != nil {
		c.lose(err)
		return
	}
	c.becomeStream(file)
}

// close has gnet forget a connection, and close its descriptor.
func (r *reactor) close(c *conn) {
	gc := c.polled
	r.disown(c)
	r.leaving = c
	if err := gc.EventLoop().Close(gc); err != nil {
		r.server.log.Warn("cannot close a client's descriptor", zap.Error(err))
	}
	r.leaving = nil
}

func (r *reactor) disown(c *conn) {
	c.polled = nil
	c.reactor.Store(nil)
	if r.lastRead == c {
		r.lastRead = nil
	}
}
