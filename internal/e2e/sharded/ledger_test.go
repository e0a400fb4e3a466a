package sharded

// This file has the writers of the fault tests, and what must be true of their writes.

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

// A write is a stamp that was acknowledged.
type write struct {
	node, entry  string
	epoch        int
	sent, answer time.Time
	confirmed    bool // by the shard's replica
}

// A ledger offers every key to every node, whatever the layout says.
type ledger struct {
	keys    []string
	ctx     context.Context
	stop    context.CancelFunc
	writers sync.WaitGroup

	mu     sync.Mutex
	writes map[string][]write // by key
}

func newLedger(t *testing.T, keys ...string) *ledger {
	l := &ledger{keys: keys, writes: map[string][]write{}}
	l.ctx, l.stop = context.WithCancel(t.Context())
	t.Cleanup(l.writers.Wait)
	return l
}

func (l *ledger) writeTo(nodes []*node) {
	for _, n := range nodes {
		addr := n.Addr
		l.writers.Go(func() {
			for dials := 0; l.ctx.Err() == nil; dials++ {
				if conn, err := net.Dial("tcp", addr); err == nil {
					l.writeOn(conn, fmt.Sprint(addr, "/", dials))
				}
				time.Sleep(50 * time.Millisecond)
			}
		})
	}
}

func (l *ledger) writeOn(conn net.Conn, name string) {
	defer conn.Close()
	defer context.AfterFunc(l.ctx, func() { _ = conn.Close() })()
	replies := bufio.NewReader(conn)
	do := func(line string) (router.Reply, error) {
		_, _ = conn.Write([]byte(line + "\r\n")) // the read fails too
		return router.ReadReply(replies)
	}
	for i := 0; ; i++ {
		time.Sleep(10 * time.Millisecond)
		key, w := l.keys[i%len(l.keys)], write{node: conn.RemoteAddr().String(), entry: fmt.Sprint(name, "/", i), sent: time.Now()}
		reply, err := do("stamp " + key + " " + w.entry)
		if err != nil {
			return
		}
		if reply.Err() != nil {
			continue
		}
		w.answer = time.Now()
		w.epoch, _ = strconv.Atoi(reply.Text)
		reply, _ = do("wait 1 50")
		w.confirmed = reply.Int >= 1
		l.mu.Lock()
		l.writes[key] = append(l.writes[key], w)
		l.mu.Unlock()
	}
}

// await returns once each key has had a write that was sent after the call, and is as wanted.
func (l *ledger) await(t *testing.T, what string, wanted func(write) bool) {
	t.Helper()
	since := time.Now()
	for _, key := range l.keys {
		testenv.Await(t, what, func() bool {
			l.mu.Lock()
			defer l.mu.Unlock()
			return slices.ContainsFunc(l.writes[key], func(w write) bool { return w.sent.After(since) && wanted(w) })
		})
	}
}

func (l *ledger) awaitHealed(t *testing.T) {
	t.Helper()
	l.await(t, "the cluster to heal", func(w write) bool { return w.confirmed })
}

// check stops the writers.
func (l *ledger) check(r *rig) {
	l.stop()
	l.writers.Wait()
	for _, key := range l.keys {
		stored := map[string]int{}
		for _, entry := range r.owner(key).Do("lrange", key, "0", "-1").Elems {
			stored[entry.Text]++
		}
		for _, w := range l.writes[key] {
			if n := stored[w.entry]; n > 1 || n == 0 && w.confirmed {
				r.t.Fatalf("%s has %+v %d times", key, w, n)
			}
			for _, earlier := range l.writes[key] {
				if earlier.epoch >= w.epoch && earlier.node != w.node && earlier.answer.Before(w.sent) {
					r.t.Fatalf("%s had two owners: %+v came after %+v", key, w, earlier)
				}
			}
		}
	}
}
