package executor

import (
	"bytes"
	"errors"
	"math"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/respmux/respmux/internal/request/dispatch"
	"github.com/respmux/respmux/internal/request/resp"
)

// The limits of a client that has not logged in.
//
// Input is parsed ahead of the consumer, so the reader cannot tell whether a
// large command follows a login that has yet to run. It stops reading, and the
// consumer decides once all that came before has run.
const (
	restrictedWords    = 10
	restrictedWordSize = 16 << 10
	restrictedWindow   = 64 << 10 // of queued input, and of unsent output
)

var (
	errRestrictedWords = &resp.ProtocolError{Reason: "unauthenticated multibulk length"}
	errRestrictedSize  = &resp.ProtocolError{Reason: "unauthenticated bulk length"}
	errHTTP            = errors.New("the input is an HTTP request")
)

// checkRestricted returns the error for a command that is too large before login.
func checkRestricted(words [][]byte) error {
	switch {
	case len(words) > restrictedWords:
		return errRestrictedWords
	case slices.ContainsFunc(words, func(word []byte) bool { return len(word) > restrictedWordSize }):
		return errRestrictedSize
	}
	return nil
}

// reportOversized tells the consumer if the unfinished command is too large.
func (c *Conn) reportOversized() {
	if c.intake.isOversized() {
		return
	}
	if err := c.checkRestrictedPartial(); err != nil {
		c.intake.markOversized()
		c.exec.send(message{kind: msgOversized, conn: c, err: err})
	}
}

// checkRestrictedPartial returns the error for an unfinished command that claims to be
// too large before login. An inline one has a small limit already.
func (c *Conn) checkRestrictedPartial() error {
	if c.partial == nil || !bytes.HasPrefix(c.partial.data, []byte("*")) {
		return nil
	}
	strict := resp.Parser{Limits: resp.RequestLimits{Words: restrictedWords, WordSize: restrictedWordSize, CommandSize: math.MaxInt}}
	_, _, err := strict.Parse(nil, c.partial.data)
	bad, ok := errors.AsType[*resp.ProtocolError](err)
	if !ok {
		return nil
	}
	if bad.Limit == "Words" {
		return errRestrictedWords
	}
	return errRestrictedSize
}

// refuse closes the link with err, unless that is nil. It is not logged, since
// anyone who can connect could fill the log.
func (l *link) refuse(err error) {
	if err != nil {
		l.conn.budget.cuts.Add(1)
		l.closeWith(err)
	}
}

// isHTTP reports whether a command's first word shows it to be a line of an
// HTTP request. A web page can make a browser send one to a local port, with
// commands as its body; one of these lines always comes first.
func isHTTP(name []byte) bool {
	switch len(name) {
	case len("post"):
		return name[1]|0x20 == 'o' && bytes.EqualFold(name, []byte("post"))
	case len("host:"):
		return name[4] == ':' && bytes.EqualFold(name, []byte("host:"))
	}
	return false
}

// warnOfHTTP logs at most one line a minute.
func (c *Conn) warnOfHTTP() {
	next, now := &c.exec.nextHTTPWarning, dispatch.Now()
	if due := next.Load(); int64(now) >= due && next.CompareAndSwap(due, int64(now.Add(time.Minute))) {
		c.exec.log.Warn("closing a client that sent HTTP; a web page may be trying to reach this port", zap.String("client", c.peer.Remote))
	}
}
