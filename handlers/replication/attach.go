package replication

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/respmux/respmux/router"
)

// ownCapability is how a respmux replica says that it knows our own commands.
const ownCapability = "respmux"

// A phase is how far a replica has come.
type phase uint8

const (
	detached  phase = iota
	queued          // it waits for a snapshot to begin
	preparing       // the snapshot has begun, but none of it has been sent
	copying
	awaitingFirstAck // the snapshot ended with a mark, which nothing may follow until it answers
	streaming
)

// A replica is what a connection has said of itself, and how far it has been served.
type replica struct {
	address
	knowsMark, knowsRename, isRespmux bool
	wantsSnapshotOnly, sentSync       bool

	conn    *router.Conn
	rights  *router.Rights // as they were when last found enough
	phase   phase
	sent    int64 // the offset of what goes next, once it is past queued
	acked   int64
	ackedAt time.Time // zero until it has the data
	hasLog  bool      // it has said how far its log is synced
	synced  int64
}

// isForeign reports whether the replica would pass over a command of ours.
func (r *replica) isForeign() bool { return !r.isRespmux && !r.wantsSnapshotOnly }

func (p *plugin) replconf(c *router.Context) error {
	r, options := router.State[replica](c.Conn()), c.List("options")
	switch {
	case len(options)%2 != 0:
		return router.ErrSyntax
	case r.conn != nil:
		return errAttached
	}
	for pair := range slices.Chunk(options, 2) {
		switch option, value := strings.ToLower(string(pair[0])), string(pair[1]); option {
		case "listening-port":
			port, err := router.ParseInt(pair[1])
			if err != nil {
				return err
			}
			r.port = port
		case "ip-address":
			if err := checkHost(value); err != nil {
				return err
			}
			r.host = value
		case "capa":
			r.knowsMark = r.knowsMark || strings.EqualFold(value, "eof")
			r.knowsRename = r.knowsRename || strings.EqualFold(value, "psync2")
			r.isRespmux = r.isRespmux || strings.EqualFold(value, ownCapability)
		case "rdb-only":
			r.wantsSnapshotOnly = value == "1"
		case "ack", "getack": // which mean something only within a link
			return noReply(c)
		default:
			return fmt.Errorf("Unrecognized REPLCONF option: %.128s", option)
		}
	}
	return c.ReplyOK()
}

// checkAttach returns the reason why a client cannot become a replica, if there is one.
func (p *plugin) checkAttach(c *router.Context) error {
	switch conn := c.Conn(); {
	case router.State[replica](conn).conn != nil: // and has left its stream, as by RESET
		return errAttached
	case c.Parent() != nil || conn.InProcess():
		return errors.New("a replica needs a connection of its own")
	case !p.readsEverything(conn):
		return errNotEverything
	case p.failover != nil:
		return router.Errorf("NOMASTERLINK", "Can't SYNC while failing over")
	case p.drain.tooLateToAttach():
		return router.Errorf("NOMASTERLINK", "Can't SYNC while shutting down")
	}
	return nil
}

// sync serves PSYNC and SYNC.
func (p *plugin) sync(c *router.Context) error {
	if err := p.checkAttach(c); err != nil {
		return err
	}
	if p.link != nil && p.link.state != connected {
		return router.Errorf("NOMASTERLINK", "Can't SYNC while not connected with my master")
	}
	conn := c.Conn()
	r := router.State[replica](conn)
	r.sentSync = c.Route().Name() == "sync"
	if !r.sentSync && !r.wantsSnapshotOnly {
		id, offset := c.String("replicationid"), c.Int("offset")-1
		if p.history.resumes(id, offset) && (!r.isForeign() || p.redisCanResumeFrom(offset)) {
			p.syncs.partial++
			r.sent, r.acked, r.ackedAt = offset, offset, time.Now()
			p.attach(conn, streaming)
			p.feedSoon()
			c.Reply().Status(choose(r.knowsRename, "CONTINUE "+p.history.id, "CONTINUE"))
			return nil
		}
		if id != "?" {
			p.syncs.refused++
		}
	}
	if r.isForeign() {
		if err := p.admitRedis(); err != nil {
			// On any other code Redis falls back to SYNC, which has no offsets.
			return router.Errorf("NOMASTERLINK", "%v", err)
		}
	}
	p.syncs.full++
	p.attach(conn, queued)
	p.host.After(0, p.beginTransfer)
	return noReply(c)
}

var (
	errAttached      = errors.New("this connection is a replica already")
	errNotEverything = router.Errorf("NOPERM", "a replica is sent everything, so its user must be allowed every group and every key")
)

func (p *plugin) readsEverything(conn *router.Conn) bool {
	rights := conn.Rights()
	if rights == nil || rights.Group == nil && rights.Key == nil {
		return true
	}
	inspector, ok := router.FindPlugin[router.RightsInspector](p.host)
	return ok && inspector.ReadsEverything(rights)
}

// checkRights disconnects a replica whose user may no longer read everything.
func (p *plugin) checkRights(r *replica) {
	if rights := r.conn.Rights(); rights != r.rights {
		r.rights = rights
		if !p.readsEverything(r.conn) {
			p.cut(r, errNotEverything)
		}
	}
}

func noReply(c *router.Context) error {
	c.Conn().DropReplies(1)
	return c.ReplyOK()
}

func (p *plugin) attach(conn *router.Conn, at phase) {
	r := router.State[replica](conn)
	r.conn, r.rights, r.phase = conn, conn.Rights(), at
	if r.host == "" {
		r.host, _, _ = net.SplitHostPort(conn.Stats().RemoteAddr)
	}
	if !r.wantsSnapshotOnly {
		p.lastFork = nil
	}
	conn.SetKind(router.ReplicaConn)
	conn.Divert(p.handleReplicaCommand)
	p.replicas = append(p.replicas, r)
	if r.isForeign() {
		p.foreign++
	}
	p.countGood()
	p.scheduleTick()
	p.host.Logger().Info("a replica attached", zap.Stringer("replica", r.address), zap.Bool("full_copy", at == queued))
}

// handleReplicaCommand receives every command that a replica sends. It never replies,
// since a reply would become part of the replica's stream.
func (p *plugin) handleReplicaCommand(c *router.Context, _ error) error {
	r, words := router.State[replica](c.Conn()), c.Words()
	if r.phase < awaitingFirstAck || len(words) < 3 || !is(words[0], "REPLCONF") || !is(words[1], "ACK") {
		return noReply(c)
	}
	if offset, err := router.ParseInt(words[2]); err == nil {
		r.acked, r.ackedAt = max(r.acked, min(offset, r.sent)), time.Now()
		r.noteSynced(words[3:])
		if r.phase == awaitingFirstAck {
			r.phase = streaming
			p.feedSoon()
		}
		p.countGood()
		p.releaseWaiters()
		p.checkFailover()
		p.checkDrain()
	}
	return noReply(c)
}

// noteSynced reads what follows the offset in an acknowledgement.
func (r *replica) noteSynced(words [][]byte) {
	if len(words) < 2 || !is(words[0], "FACK") {
		return
	}
	if offset, err := router.ParseInt(words[1]); err == nil && offset >= 0 {
		r.hasLog, r.synced = true, max(r.synced, min(offset, r.sent))
	}
}

func is(word []byte, name string) bool {
	return len(word) == len(name) && strings.EqualFold(string(word), name)
}

func (p *plugin) disconnected(conn *router.Conn) {
	if i := slices.IndexFunc(p.replicas, func(r *replica) bool { return r.conn == conn }); i >= 0 {
		p.host.Logger().Info("a replica left", zap.Stringer("replica", p.replicas[i].address))
		p.detach(p.replicas[i])
	}
}

// cut disconnects a replica, which may come back.
func (p *plugin) cut(r *replica, why error) {
	p.host.Logger().Warn("disconnected a replica", zap.Stringer("replica", r.address), zap.Error(why))
	r.conn.Kill()
	p.detach(r)
}

func (p *plugin) cutAll(why string) {
	for _, r := range p.replicas {
		p.cut(r, errors.New(why))
	}
}

// detach removes a replica from a copy of the list, so that a loop over the old list can
// continue.
func (p *plugin) detach(r *replica) {
	if r.phase == detached {
		return
	}
	r.phase = detached
	if r.isForeign() {
		p.foreign--
	}
	p.replicas = slices.DeleteFunc(slices.Clone(p.replicas), func(other *replica) bool { return other == r })
	p.lastServed = time.Now()
	p.countGood()
	if p.drain != nil {
		p.host.After(0, p.checkDrain)
	}
}

func (p *plugin) countGood() {
	p.good = 0
	for _, r := range p.replicas {
		if !r.ackedAt.IsZero() && r.lag() <= p.config.maxLag {
			p.good++
		}
	}
}

// lag is the number of seconds since the replica was last heard from.
func (r *replica) lag() int64 {
	if r.ackedAt.IsZero() {
		return 0
	}
	return secondsSince(r.ackedAt)
}

func secondsSince(t time.Time) int64 { return int64(time.Since(t) / time.Second) }
