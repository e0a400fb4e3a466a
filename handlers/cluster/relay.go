package cluster

// This file sends each published message to every other node.

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers/internal/journal"
	"github.com/respmux/respmux/router"
)

// maxRelayed is how much may wait for one node. Past it, that node's subscribers miss messages.
const maxRelayed = 16 << 20

// A relay is the messages on their way to one node.
type relay struct {
	run  string // of that node
	stop context.CancelFunc
	wake chan struct{}

	mu       sync.Mutex
	messages [][]byte // each a command, which all relays share
	bytes    int
}

func (p *plugin) broadcast(namespace string, channel, message []byte) {
	command := journal.AppendCommand(nil, []byte(peerCommand), []byte("publish"), []byte(namespace), channel, message)
	for id := range p.view.Nodes {
		m := p.view.members[id]
		if m == nil || id == p.self.ID {
			continue
		}
		r := p.relays[id]
		if r == nil {
			r = p.openRelay(m)
		}
		r.mu.Lock()
		if r.bytes < maxRelayed {
			r.messages, r.bytes = append(r.messages, command), r.bytes+len(command)+32
		}
		r.mu.Unlock()
		signal(r.wake)
	}
}

func (p *plugin) openRelay(m *member) *relay {
	stopped, stop := context.WithCancel(context.Background())
	r := &relay{run: m.Run, stop: stop, wake: make(chan struct{}, 1)}
	p.relays[m.ID] = r
	p.host.Go(func(ctx context.Context) {
		defer context.AfterFunc(ctx, stop)()
		for stopped.Err() == nil {
			if to, err := p.dial(stopped, m.Addresses.Redis); err == nil {
				r.pump(stopped, to)
				to.close()
			}
			pause(stopped, retryPause)
		}
	})
	return r
}

// pump sends messages until that fails. Those that may have arrived are not sent again.
func (r *relay) pump(ctx context.Context, to *peer) {
	for {
		r.mu.Lock()
		messages := r.messages
		r.messages, r.bytes = nil, 0
		r.mu.Unlock()
		for some := range slices.Chunk(messages, 256) {
			if _, err := to.send(10*time.Second, slices.Concat(some...), len(some)); err != nil {
				return
			}
		}
		select {
		case <-r.wake:
		case <-ctx.Done():
			return
		}
	}
}

func (p *plugin) dropRelays() {
	for id, r := range p.relays {
		if m := p.view.members[id]; m == nil || m.Run != r.run {
			r.stop()
			delete(p.relays, id)
		}
	}
}

// run runs a command that another node has judged. Its kind keeps a message from being passed on again.
func (p *plugin) run(namespace *groups.Group, words ...[]byte) error {
	conn := p.host.OpenTrusted("", func() {})
	defer conn.Conn().Close()
	conn.Conn().SetKind(router.PrimaryConn)
	conn.Conn().Select(namespace)
	return conn.Run(p.host.Parse(router.RedisDialect, words))
}

func (p *plugin) deliver(c *router.Context) error {
	// A group that this node does not have as a namespace has no subscribers here.
	if g, err := p.host.Groups().Find(c.String("namespace")); err == nil && g.Namespace() == g {
		_ = p.run(g, []byte("PUBLISH"), c.Bytes("channel"), c.Bytes("message")) // nor has a node without the plugin
	}
	return c.ReplyOK()
}
