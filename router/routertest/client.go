package routertest

import (
	"bufio"
	"bytes"
	"fmt"
	"time"

	"github.com/respmux/respmux/internal/request/dispatch"
	"github.com/respmux/respmux/internal/request/resp"
	"github.com/respmux/respmux/router"
)

const (
	maxReply = 128 << 20
	patience = 30 * time.Second // of real time, for deferred work
)

// A Client is one connection to a [Server]. It begins in RESP2.
type Client struct {
	server  *Server
	dialect dispatch.Dialect
	port    int
	session dispatch.Session

	requests []dispatch.Request
	output   []byte
	received bytes.Buffer
	reader   *bufio.Reader

	running, suspended, blocked bool
	waiting, owed               bool
	corks                       int
	account                     *dispatch.Account
	charged                     int64
	closing, closed             bool
}

// Connect opens another connection.
func (s *Server) Connect(d router.Dialect) *Client {
	c := &Client{server: s, dialect: dispatch.Dialect(d), port: 50000 + len(s.clients)}
	c.reader = bufio.NewReader(source{c})
	s.clients = append(s.clients, c)
	c.session = s.engine.Open(link{c})
	return c
}

// Do sends a command and returns the next reply. The test fails if none comes.
func (c *Client) Do(words ...string) router.Reply {
	c.server.t.Helper()
	c.Send(words...)
	reply, ok := c.Receive()
	if !ok {
		c.server.t.Fatalf("routertest: no reply to %q", words)
	}
	return reply
}

// Expect sends a command, split as redis-cli would, and fails the test unless
// the reply is want, in the form of [router.Reply.String]. In want, "..." matches
// any text.
func (c *Client) Expect(line, want string) {
	c.server.t.Helper()
	if got := c.Do(c.split(line)...).String(); !matchLine(want, got) {
		c.server.t.Errorf("%s\n got: %s\nwant: %s", line, got, want)
	}
}

// Send sends a command, and runs it as far as it goes without waiting.
func (c *Client) Send(words ...string) {
	c.server.t.Helper()
	if len(words) == 0 {
		c.server.t.Fatal("routertest: a command needs at least one word")
	}
	req := dispatch.Request{Words: make([][]byte, len(words)), Marks: make([]byte, len(words))}
	for i, word := range words {
		req.Words[i] = []byte(word)
	}
	c.server.engine.Match(c.dialect, &req)
	c.requests = append(c.requests, req)
	c.server.runUntilIdle()
}

// Receive returns the next reply or push. It waits for deferred work, but not
// for a route flagged router.Blocking; ok is false if nothing has come.
func (c *Client) Receive() (reply router.Reply, ok bool) {
	s := c.server
	s.t.Helper()
	s.runUntilIdle()
	if c.reader.Buffered() == 0 && !c.await() {
		return router.Reply{}, false
	}
	reply, err := router.ReadReply(c.reader)
	if err != nil {
		s.t.Fatalf("routertest: %v", err)
	}
	return reply, true
}

// await reports whether there is output to read, for which it waits if deferred work may make some.
func (c *Client) await() bool {
	s := c.server
	s.t.Helper()
	for ; c.received.Len() == 0; s.runUntilIdle() {
		// Unless the test moves parked commands along, one that is left is in Context.Await.
		if c.closed || c.corks > 0 && s.stepwise || (!c.suspended || c.blocked) && !c.owed && len(s.holds) == 0 {
			return false
		}
		select {
		case <-s.wake:
		case <-time.After(patience):
			s.t.Fatalf("routertest: a suspended command was not resumed within %v", patience)
		}
	}
	return true
}

// A source is a client's output, which for a streamed reply comes in pieces.
type source struct{ c *Client }

func (s source) Read(p []byte) (int, error) {
	s.c.await()
	return s.c.received.Read(p)
}

// Close disconnects the client.
func (c *Client) Close() {
	c.disconnect()
	c.server.runUntilIdle()
}

// Closed reports whether either side has closed the connection.
func (c *Client) Closed() bool { return c.closed }

func (c *Client) split(line string) []string {
	c.server.t.Helper()
	raw, err := resp.SplitLine([]byte(line))
	if err != nil {
		c.server.t.Fatalf("routertest: %s: %v", line, err)
	}
	words := make([]string, len(raw))
	for i, word := range raw {
		words[i] = string(word)
	}
	return words
}

// step runs the next command, if one can run.
func (c *Client) step() bool {
	if len(c.requests) == 0 || c.running || c.suspended || c.waiting || c.corks > 0 || c.closing {
		return false
	}
	c.running = true
	result := c.session.Run(c.requests[:1], dispatch.Turn{Now: c.server.now(), MaxReply: maxReply})
	c.running, c.suspended, c.blocked = false, result.Suspended, result.Abandon
	c.waiting = result.Waiting
	if result.Done > 0 {
		c.retire()
	}
	return true
}

// retire drops the request that has finished, and spoils its words.
func (c *Client) retire() {
	for _, word := range c.requests[0].Words {
		for i := range word {
			word[i] = '#'
		}
	}
	c.requests = c.requests[1:]
}

// deliver takes the output, as a socket would.
func (c *Client) deliver() {
	if c.corks > 0 {
		return
	}
	if holds := c.server.holds; len(holds) > 0 {
		held := holds[len(holds)-1].output
		held[c] = append(held[c], c.output...)
	} else {
		c.received.Write(c.output)
	}
	c.output = c.output[:0]
}

func (c *Client) disconnect() {
	if !c.closed {
		c.closing, c.closed = true, true
		c.session.Close()
	}
}

// A link is a Client as the router sees it.
type link struct{ c *Client }

func (l link) Peer() dispatch.Peer {
	return dispatch.Peer{
		Dialect: l.c.dialect, Network: "tcp", FD: -1,
		Remote: fmt.Sprintf("127.0.0.1:%d", l.c.port), Local: "127.0.0.1:6380",
	}
}

func (l link) Output() *[]byte { return &l.c.output }
func (l link) Flush()          {}
func (l link) Close()          { l.c.closing = true }
func (l link) Kill()           { l.c.closing = true }
func (l link) WasCut() bool    { return false }
func (l link) Retry()          { l.c.waiting = false }
func (l link) Cork()           { l.c.corks++ }
func (l link) Uncork()         { l.c.corks-- }
func (l link) Restrict(bool)   {}
func (l link) Owe(on bool)     { l.c.owed = on }
func (l link) Pin(bool)        {}
func (l link) Spare(bool)      {}
func (l link) Overdrawn() bool { return false }
func (l link) Unread() bool    { return false }
func (l link) Gone() bool      { return l.c.closed }

func (l link) Resume() {
	l.c.suspended = false
	l.c.retire()
}

func (l link) SetAccount(account *dispatch.Account) {
	charged := int(l.c.charged)
	l.Charge(-charged)
	l.c.account = account
	l.Charge(charged)
}

func (l link) Charge(n int) {
	l.c.charged += int64(n)
	if l.c.account != nil {
		l.c.account.Used.Add(int64(n))
	}
}

func (l link) Pending() (in, out int) { return 0, len(l.c.output) + l.c.received.Len() }
