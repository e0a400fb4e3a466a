package cluster

// This file has the command that nodes send each other, and the connections that they send it on.

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/respmux/respmux/handlers/internal/journal"
	"github.com/respmux/respmux/router"
)

const (
	peerCommand = "respmux.peer"
	peerTimeout = time.Second
)

func (p *plugin) installPeerCommands(r *router.Router) {
	summary := func(text string) router.Option { return router.Summary("For a cluster's nodes: " + text + ".") }
	always := r.Sub("", router.Flags(router.WhileLoading|router.WhileBusy))
	always.Handle("state", p.tellState, summary("tell the layout's epoch and the place in the stream"))
	always.Handle("promise :epoch<int>", p.givePromise, summary("promise not to replace a primary for a while"))
	always.Handle("publish :namespace :channel :message", p.deliver, summary("deliver another node's message"))
	r = r.Sub("", router.Frees(), router.Flags(router.CrossesGroups))
	r.Handle("begin :attempt<int>", p.beginImport, summary("begin to take in the slots of a move"))
	r.Handle("part :bytes", p.addPart, summary("add to a batch of keys"))
	r.Handle("store :name", p.storeBatch, summary("store the batch in a group"))
	r.Handle("finish", p.finishImport, summary("keep the keys until the layout says whose they are"))
}

// A peer is a connection to another node.
type peer struct {
	conn    net.Conn
	replies *bufio.Reader
	stop    func() bool
}

// dial connects and logs in. The connection ends with ctx.
func (p *plugin) dial(ctx context.Context, addr string) (*peer, error) {
	login, err := ask(ctx, p, p.replication.Credentials)
	if err != nil {
		return nil, err
	}
	var conn net.Conn
	if dialer := (&net.Dialer{Timeout: peerTimeout}); login.TLS != nil {
		conn, err = (&tls.Dialer{NetDialer: dialer, Config: login.TLS}).DialContext(ctx, "tcp", addr)
	} else {
		conn, err = dialer.DialContext(ctx, "tcp", addr)
	}
	if err != nil {
		return nil, err
	}
	to := &peer{conn, bufio.NewReader(conn), context.AfterFunc(ctx, func() { _ = conn.Close() })}
	if login.Password != "" {
		if _, err := to.do(peerTimeout, "AUTH", cmp.Or(login.User, "default"), login.Password); err != nil {
			to.close()
			return nil, err
		}
	}
	return to, nil
}

func (to *peer) close() {
	to.stop()
	_ = to.conn.Close() // nothing is waiting to be sent
}

func appendCommand(dst []byte, words ...string) []byte {
	raw := make([][]byte, len(words))
	for i, word := range words {
		raw[i] = []byte(word)
	}
	return journal.AppendCommand(dst, raw...)
}

func (to *peer) do(timeout time.Duration, words ...string) (router.Reply, error) {
	return to.send(timeout, appendCommand(nil, words...), 1)
}

// send writes n commands, and returns the last reply or the first error.
func (to *peer) send(timeout time.Duration, commands []byte, n int) (reply router.Reply, err error) {
	if err = to.conn.SetDeadline(time.Now().Add(timeout)); err == nil {
		_, err = to.conn.Write(commands)
	}
	for ; err == nil && n > 0; n-- {
		if reply, err = router.ReadReply(to.replies); err == nil {
			err = reply.Err()
		}
	}
	if err == nil {
		return reply, nil
	}
	if code := router.ErrorCode(err); code == "NOAUTH" || code == "WRONGPASS" {
		err = fmt.Errorf("%w; give every node the same masterauth", err)
	}
	return reply, fmt.Errorf("the node at %v: %w", to.conn.RemoteAddr(), err)
}

func (a *agent) askOnce(ctx context.Context, addr string, words ...string) (router.Reply, error) {
	to, err := a.dial(ctx, addr)
	if err != nil {
		return router.Reply{}, err
	}
	defer to.close()
	return to.do(peerTimeout, append([]string{peerCommand}, words...)...)
}

type peerState struct {
	epoch int64
	has   position
}

func (p *plugin) tellState(c *router.Context) error {
	w, has := c.Reply(), p.position()
	w.Array(3)
	w.Int(p.view.Epoch)
	w.Int(has.Epoch)
	w.Int(has.Offset)
	return nil
}

func (to *peer) state() (peerState, error) {
	reply, err := to.do(peerTimeout, peerCommand, "state")
	if err != nil || len(reply.Elems) < 3 {
		return peerState{}, cmp.Or(err, errors.New("a node's state is malformed"))
	}
	return peerState{reply.Elems[0].Int, position{reply.Elems[1].Int, reply.Elems[2].Int}}, nil
}

// await returns once the node's state is as wanted, or with an error after two seconds.
func (to *peer) await(wanted func(peerState) bool) error {
	for deadline := time.Now().Add(2 * peerTimeout); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		if state, err := to.state(); err != nil || wanted(state) {
			return err
		}
	}
	return fmt.Errorf("the node at %v has not caught up", to.conn.RemoteAddr())
}

func (a *agent) awaitPeer(ctx context.Context, addr string, wanted func(peerState) bool) error {
	to, err := a.dial(ctx, addr)
	if err != nil {
		return err
	}
	defer to.close()
	return to.await(wanted)
}
