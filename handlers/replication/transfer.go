package replication

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/respmux/respmux/handlers/internal/rdb"
	"github.com/respmux/respmux/handlers/internal/spool"
)

// streamIndexField is the aux field with the index that the stream has selected.
const streamIndexField = "repl-stream-db"

var errDeserted = errors.New("no replica is waiting for the snapshot")

// A transfer sends one snapshot to the replicas that were queued when it began.
//
// Usually it is sent as it is made, between two copies of a random mark. For a
// replica that needs its length first, and for a real Redis, which must not be sent
// it before it has been looked through, it is spooled.
type transfer struct {
	*plugin
	ctx      context.Context
	cancel   context.CancelFunc
	to       []*replica
	saving   *rdb.Saving
	mark     string // empty if it is spooled
	forRedis bool
}

func (r *replica) takesMark() bool { return r.knowsMark && !r.isForeign() }

// beginTransfer must be a unit of its own, since it fixes a place in the stream.
func (p *plugin) beginTransfer() { p.host.WhenCommitted(p.beginTransferNow) }

func (p *plugin) beginTransferNow() {
	first := slices.IndexFunc(p.replicas, func(r *replica) bool { return r.phase == queued })
	if first < 0 || p.transfer != nil {
		return
	}
	lead := p.replicas[first]
	t := &transfer{plugin: p, forRedis: lead.isForeign()}
	for _, r := range p.replicas {
		if r.phase == queued && r.takesMark() == lead.takesMark() && r.isForeign() == t.forRedis {
			t.to = append(t.to, r)
		}
	}
	if err := t.start(lead.takesMark()); err != nil { // another snapshot is being taken
		p.host.After(100*time.Millisecond, p.beginTransfer)
		return
	}
	p.transfer = t
	if t.forRedis {
		if err := p.admitRedis(); err != nil {
			t.end(err)
			return
		}
	}
	h := &p.history
	if p.link == nil && slices.ContainsFunc(t.to, func(r *replica) bool { return !r.wantsSnapshotOnly }) {
		if !h.live {
			h.restart(newID(), h.end)
			p.lastPing = time.Now()
		}
		p.record()
	}
	for _, r := range t.to {
		r.phase, r.sent = preparing, h.end
		if !r.sentSync {
			r.conn.Send(fmt.Appendf(nil, "+FULLRESYNC %s %d\r\n", h.id, h.end))
		}
		if t.mark != "" {
			r.phase = copying
			r.conn.Send([]byte("$EOF:" + t.mark + "\r\n"))
		}
	}
}

func (t *transfer) start(marked bool) (err error) {
	options := rdb.SaveOptions{Aux: map[string]string{streamIndexField: strconv.Itoa(t.history.selected)}, Dir: t.options.Dir}
	t.ctx, t.cancel = context.WithCancel(context.Background())
	if marked {
		t.mark = newID()
		t.saving, err = rdb.Start(t.host, t, options, t.end)
	} else {
		s := spool.New(t.options.Dir)
		context.AfterFunc(t.ctx, s.Close)
		t.saving, err = rdb.Start(t.host, s, options, func(err error) { t.spooled(s, err) })
	}
	if err != nil {
		t.cancel()
	}
	return err
}

func (t *transfer) spooled(s *spool.Spool, err error) {
	if err != nil {
		t.end(err)
		return
	}
	t.host.Go(func(context.Context) {
		err := t.sendSpool(s)
		t.host.Post(func() { t.end(err) })
	})
}

func (t *transfer) sendSpool(s *spool.Spool) error {
	if t.forRedis {
		if err := vetForRedis(t.ctx, s); err != nil {
			return err
		}
	}
	if _, err := fmt.Fprintf(t, "$%d\r\n", s.Size()); err != nil {
		return err
	}
	_, err := io.Copy(t, s.Reader())
	return err
}

func (t *transfer) audience() []*replica {
	t.to = slices.DeleteFunc(t.to, func(r *replica) bool { return r.phase == detached })
	return t.to
}

// Write sends data at the pace of the slowest replica. It is not for the consumer.
func (t *transfer) Write(data []byte) (int, error) {
	sent := make(chan struct{}, 1)
	for piece := range slices.Chunk(data, window/2) {
		t.host.Post(func() { t.offer(piece, time.Now(), sent) })
		select {
		case <-sent:
		case <-t.ctx.Done():
			return 0, t.ctx.Err()
		}
	}
	return len(data), nil
}

// offer sends a piece once every replica has room for it.
func (t *transfer) offer(piece []byte, since time.Time, sent chan<- struct{}) {
	if t.ctx.Err() != nil {
		return // and piece is no longer ours to read
	}
	for _, r := range t.audience() {
		switch {
		case r.conn.Stats().PendingOut < window:
		case secondsSince(since) >= t.config.timeout:
			t.cut(r, fmt.Errorf("it has read none of the snapshot for repl-timeout, %d seconds", t.config.timeout))
		default:
			t.host.After(pollPause, func() { t.offer(piece, since, sent) })
			return
		}
	}
	if len(t.audience()) == 0 {
		t.end(errDeserted)
		return
	}
	for _, r := range t.to {
		r.phase = copying
		r.conn.Send(piece)
	}
	sent <- struct{}{}
}

// end acts on the transfer's outcome. Only the first call counts.
func (t *transfer) end(err error) {
	if t.ctx.Err() != nil {
		return
	}
	t.cancel()
	t.saving.Cancel()
	t.transfer = nil
	t.host.After(0, t.beginTransfer)
	if errors.Is(err, errUnfitForRedis) {
		t.refuseRedis(err)
	}
	for _, r := range t.audience() {
		switch {
		case err == nil:
			t.complete(r)
		case r.phase == copying:
			t.cut(r, err)
		default: // it still reads lines, and can log the reason
			r.conn.Send([]byte("-ERR " + strings.Join(strings.Fields(err.Error()), " ") + "\r\n"))
			r.conn.Close()
			t.detach(r)
		}
	}
}

func (t *transfer) complete(r *replica) {
	r.conn.Send([]byte(t.mark))
	switch {
	case r.wantsSnapshotOnly:
		r.conn.Close()
		t.detach(r)
	case t.mark != "":
		r.phase = awaitingFirstAck
	default:
		r.phase = streaming
		t.feed(r)
	}
}
