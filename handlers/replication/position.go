package replication

// This file carries the history over a restart, and over a change of role.

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"time"

	"go.uber.org/zap"

	"github.com/respmux/respmux/handlers/internal/journal"
	"github.com/respmux/respmux/router"
)

var _ router.Replicator = (*plugin)(nil)

// maxStoredBacklog bounds the time that the backlog adds to a stop and a start.
const maxStoredBacklog = 64 << 20

// A position names a place in a stream. It is stored as a line of JSON, which the
// end of the backlog follows.
type position struct {
	ID       string `json:"id"`
	Offset   int64  `json:"offset"`
	FormerID string `json:"former_id"`
	ForkedAt int64  `json:"forked_at"`
	Selected int    `json:"selected"`
}

func (h *history) position() position {
	return position{ID: h.id, Offset: h.end, FormerID: h.formerID, ForkedAt: h.forkedAt, Selected: h.selected}
}

func (h *history) setNames(at position) {
	h.id, h.formerID, h.forkedAt, h.selected = at.ID, at.FormerID, at.ForkedAt, at.Selected
}

// Position implements [router.Replicator].
func (p *plugin) Position() []byte {
	h := &p.history
	if !h.live || p.link == nil && !p.recording {
		return nil
	}
	p.undoFork()
	stored, _ := json.Marshal(h.position()) // which cannot fail for these types
	stored = append(stored, '\n')
	backlog, err := io.ReadAll(h.reader(max(h.start, h.end-min(p.config.backlogSize, maxStoredBacklog))))
	if err != nil {
		return stored // without a backlog, only a replica that is up to date resumes
	}
	return append(stored, backlog...)
}

// Resume implements [router.Replicator].
func (p *plugin) Resume(stored []byte) error {
	line, backlog, _ := bytes.Cut(stored, []byte("\n"))
	var at position
	if err := json.Unmarshal(line, &at); err != nil {
		return err
	}
	if len(at.ID) != idLength || at.Offset < int64(len(backlog)) {
		return errors.New("it names no place in a stream")
	}
	h := &p.history
	h.restart(at.ID, at.Offset-int64(len(backlog)))
	h.append(journal.Unit{Bytes: backlog})
	h.setNames(at)
	if p.link == nil {
		p.fork()
	}
	p.host.Logger().Info("resuming the replication stream", zap.String("id", at.ID), zap.Int64("offset", at.Offset))
	return nil
}

// fork has this server's own changes continue the stream, under a new id. Another
// server may be continuing it too: a promoted replica, or one that was started from
// a copy of the same directory.
func (p *plugin) fork() {
	h := &p.history
	p.lastFork = &fork{before: h.position()}
	h.rename(newID())
	h.selected = 0
	p.written, p.asked = h.end, 0
	p.lastPing, p.lastServed = time.Now(), time.Now()
	p.record()
}

// A fork is a new id that no replica has learned yet.
type fork struct {
	before   position
	messages int64 // bytes of the stream since then that change no data, such as Sentinel's
}

// undoFork goes back to the former id if the data is still as it was under that. So a
// server that was a primary only in passing can resume from whoever has the former.
func (p *plugin) undoFork() {
	h, f := &p.history, p.lastFork
	p.lastFork = nil
	if f == nil || !h.live || h.formerID != f.before.ID || h.end != f.before.Offset+f.messages {
		return
	}
	if f.messages > 0 {
		h.restart(f.before.ID, f.before.Offset)
	}
	h.setNames(f.before)
}
