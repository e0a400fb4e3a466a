package replication

// This file has a replica tell its primary how much it has applied, and synced.

import (
	"context"
	"slices"
	"strconv"
	"sync/atomic"
	"time"
)

// maxWatches bounds what a disk that is stuck can make a replica hold.
const maxWatches = 64

// acks is what a session acknowledges.
type acks struct {
	applied atomic.Int64  // an offset, or -1 during a full copy
	synced  atomic.Int64  // how far the log is on disk, or -1 if that is not known
	ackNow  chan struct{} // asks for an acknowledgement before the next is due
	watches int           // syncs that are awaited; this is the consumer's
}

func (s *session) requestAck() {
	select {
	case s.ackNow <- struct{}{}:
	default:
	}
}

// answerRequest acts on commands among which there is a REPLCONF GETACK.
func (s *session) answerRequest(commands [][][]byte) {
	s.requestAck()
	hurry := slices.ContainsFunc(commands, func(words [][]byte) bool {
		return len(words) == 3 && is(words[0], "REPLCONF") && is(words[2], "FACK")
	})
	s.watchSync(hurry)
}

// watchSync acknowledges again when what has been applied is synced. Any goroutine
// may call it.
func (s *session) watchSync(hurry bool) {
	storage := s.link.storage
	if storage == nil {
		return
	}
	s.link.host.Post(func() {
		offset := s.applied.Load()
		if offset <= s.synced.Load() || s.watches > 0 && !hurry || s.watches == maxWatches {
			return
		}
		logged := storage.AfterSync(hurry, func() {
			s.watches--
			s.synced.Store(max(s.synced.Load(), offset))
			s.requestAck()
		})
		if logged {
			s.watches++
		}
	})
}

// acknowledge tells the primary how far the replica is, or just that it is alive.
func (s *session) acknowledge(ctx context.Context) {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			s.watchSync(false)
		case <-s.ackNow:
		}
		if s.write(s.ackMessage()) != nil {
			return // the reader takes what has come, and then fails too
		}
	}
}

func (s *session) ackMessage() []byte {
	synced, applied := s.synced.Load(), s.applied.Load()
	if applied < 0 {
		return []byte("\n")
	}
	words := []string{"REPLCONF", "ACK", strconv.FormatInt(applied, 10)}
	if synced >= 0 {
		words = append(words, "FACK", strconv.FormatInt(synced, 10))
	}
	return encode(words...)
}
