package replication

import (
	"fmt"
	"time"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers/internal/journal"
	"github.com/respmux/respmux/router"
)

const (
	// window is how much may wait in a replica's connection. The rest waits in the
	// history, where replicas share it. It is under the size at which a server stops
	// reading from a client, so acknowledgements are always heard.
	window = 512 << 10
	// pollPause is how often a full window is looked at.
	pollPause = time.Millisecond

	ping   = "*1\r\n$4\r\nPING\r\n"
	getAck = "*3\r\n$8\r\nREPLCONF\r\n$6\r\nGETACK\r\n$1\r\n*\r\n"
	// getSyncedAck has a respmux sync its log too. Others pass over the last word.
	getSyncedAck = "*3\r\n$8\r\nREPLCONF\r\n$6\r\nGETACK\r\n$4\r\nFACK\r\n"
)

// record has this server's own changes make the stream, from the next on.
func (p *plugin) record() {
	if p.recorder == nil {
		p.recorder = journal.NewRecorder(p.host, p.options.Dir, p.emit)
		p.published = journal.Buffer{Dir: p.options.Dir, Yield: p.host.Yield}
		p.host.OnPark(func() (restore func()) {
			published := p.published
			p.published = journal.Buffer{Dir: published.Dir, Yield: published.Yield}
			return func() { p.published = published }
		})
		p.host.OnCommit(p.emitPublished)
	}
	p.recorder.Start()
	p.recording = true
	p.scheduleTick()
}

func (p *plugin) stopRecording() {
	if p.recording {
		p.recorder.Stop()
		p.recording = false
	}
}

func (p *plugin) emit(unit journal.Unit) {
	if p.holdSettings(unit) {
		return
	}
	p.extendBy(unit)
	p.written = p.history.end
}

// notePublish keeps a message until the end of its unit, so that it cannot reach a
// replica's subscribers before the changes that it announces.
func (p *plugin) notePublish(c *router.Context, _ time.Duration, err error) {
	if !c.Route().Is(router.Publishes) || err != nil {
		return
	}
	switch namespace, err := c.Namespace(); {
	case err != nil:
	case p.broadcast != nil && c.Route().Name() == "publish":
		if c.Conn().Kind() != router.PrimaryConn {
			p.broadcast(namespace.Name(), c.Words()[1], c.Words()[2])
		}
	case p.recording:
		p.published.AppendIn(namespace, c.Words()...)
	}
}

// RelayMessage implements [router.MessageRelay].
func (p *plugin) RelayMessage(channel, message []byte) {
	switch {
	case p.broadcast != nil:
		p.broadcast(groups.DefaultName, channel, message)
	case !p.recording:
	case !p.host.Paused():
		p.published.Append([]byte("PUBLISH"), channel, message)
	case int64(len(p.held)) < p.config.backlogSize: // beyond which replicas miss the messages
		p.hold(journal.AppendCommand(nil, []byte("PUBLISH"), channel, message))
	}
}

func (p *plugin) emitPublished() {
	if p.published.Size() > 0 {
		if p.lastFork != nil {
			p.lastFork.messages += p.published.Size()
		}
		p.emit(p.published.Take())
	}
}

// extend adds whole units to the stream, and sends them on.
func (p *plugin) extend(units []byte) { p.extendBy(journal.Unit{Bytes: units}) }

func (p *plugin) extendBy(units journal.Unit) {
	if units.Spool != nil && units.Spool.Err() != nil {
		p.breakStream(units.Spool.Err())
		units.Spool.Close()
		return
	}
	if p.foreign > 0 {
		p.dropIncompatibleRedis(units)
	}
	h := &p.history
	h.append(units)
	needed := h.end - p.config.backlogSize
	for _, r := range p.replicas {
		p.checkRights(r)
		if r.phase <= queued {
			continue
		}
		p.feedSoon()
		// A replica must be able to take one unit of any size.
		limit := max(p.config.outputLimit, p.config.backlogSize)
		if lag := h.end - r.sent; lag > limit && lag-h.largestSpooled(r.sent) > limit {
			p.cut(r, fmt.Errorf("it is more than replica-output-limit, %d bytes, behind", limit))
		} else {
			needed = min(needed, r.sent)
		}
	}
	h.trim(needed)
}

// breakStream has every replica take a full copy, since part of the stream is lost.
func (p *plugin) breakStream(cause error) {
	p.cutAll(fmt.Sprint("a huge unit could not be kept: ", cause))
	if p.link != nil {
		p.history.trim(p.history.end) // the primary's stream goes on
		return
	}
	p.stopRecording()
	p.history.forget()
}

// feedSoon has the replicas fed once the current client's turn is over, so that a
// pipeline's changes leave in one piece.
func (p *plugin) feedSoon() { p.feedAfter(0, &p.feeding) }

func (p *plugin) feedAfter(pause time.Duration, due *bool) {
	if *due {
		return
	}
	*due = true
	p.host.After(pause, func() {
		*due = false
		for _, r := range p.replicas {
			p.feed(r)
		}
	})
}

// feed sends a replica as much as its window takes.
func (p *plugin) feed(r *replica) {
	for r.phase == streaming && r.sent < p.history.end {
		room := window - r.conn.Stats().PendingOut
		if room <= 0 {
			p.feedAfter(pollPause, &p.polling)
			return
		}
		piece, err := p.history.from(r.sent)
		if err != nil {
			p.breakStream(err)
			return
		}
		piece = piece[:min(room, len(piece))]
		r.conn.Send(piece)
		r.sent += int64(len(piece))
	}
}

// scheduleTick runs tick each second, for as long as it has something to watch.
func (p *plugin) scheduleTick() {
	if p.ticking || len(p.replicas) == 0 && !p.recording {
		return
	}
	p.ticking = true
	p.host.After(time.Second, func() {
		p.ticking = false
		p.tick()
		p.scheduleTick()
	})
}

func (p *plugin) tick() {
	for _, r := range p.replicas {
		p.checkRights(r)
		switch {
		case r.phase == detached:
		case r.phase <= preparing:
			r.conn.Send([]byte("\n")) // so that it does not time out
		case !r.sentSync && r.lag() > p.config.timeout:
			p.cut(r, fmt.Errorf("it has been silent for repl-timeout, %d seconds", p.config.timeout))
		}
	}
	p.countGood()
	p.checkDrain()
	if p.transfer != nil && len(p.transfer.audience()) == 0 {
		p.transfer.end(errDeserted)
	}

	switch {
	case p.link != nil || !p.recording: // a replica passes on its primary's pings
	case p.host.Paused(): // and so the offset must stand still
	case len(p.replicas) > 0 && secondsSince(p.lastPing) >= p.config.pingPeriod:
		p.lastPing = time.Now()
		p.extend([]byte(ping))
	case len(p.replicas) == 0 && p.config.backlogTTL > 0 && secondsSince(p.lastServed) >= p.config.backlogTTL:
		p.stopRecording()
		p.history.forget()
	}
}
