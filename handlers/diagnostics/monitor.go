package diagnostics

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/respmux/respmux/router"
)

type monitors struct {
	conns  []*router.Conn
	script *router.Context // running, and shown already
}

func (m *monitors) install(r *router.Router) {
	r.Handle("monitor", m.join, router.Summary("Stream the commands that the server runs, until RESET."))
	r.OnReset(m.leave)
	r.OnDisconnect(m.leave)
}

func (m *monitors) join(c *router.Context) error {
	if !c.CanWait() {
		return errors.New("MONITOR isn't allowed for DENY BLOCKING client")
	}
	if !slices.Contains(m.conns, c.Conn()) {
		m.conns = append(m.conns, c.Conn())
		c.Conn().SetKind(router.MonitorConn)
	}
	return c.ReplyOK()
}

func (m *monitors) leave(conn *router.Conn) {
	if i := slices.Index(m.conns, conn); i >= 0 {
		m.conns, m.script = slices.Delete(m.conns, i, i+1), nil
		conn.SetKind(router.NormalConn)
	}
}

func (m *monitors) setAside() (restore func()) {
	script := m.script
	m.script = nil
	return func() { m.script = script }
}

// feed shows a command that has ended. As in Redis, a script comes before the
// commands that it runs, although it ends after them.
func (m *monitors) feed(c *router.Context, hidden secrets) {
	if c == m.script {
		m.script = nil
		return
	}
	if outer := c.Parent(); isScript(outer) && m.script == nil {
		m.script = outer
		m.show(outer, hidden)
	}
	m.show(c, hidden)
}

func isScript(c *router.Context) bool {
	return c != nil && slices.Contains(c.Route().Categories(), "scripting")
}

func (m *monitors) show(c *router.Context, hidden secrets) {
	if c.Route().Is(router.Admin) {
		return
	}
	whose, line := ownerOf(c), ""
	for _, conn := range slices.Clone(m.conns) { // a push may be parked
		if !whose.shownTo(conn) {
			continue
		}
		if line == "" {
			// The line takes memory before any of it is sent, and the first monitor answers for that.
			size := 2 * quotedSize(c)
			if conn.Reserve(size) != nil {
				conn.Kill()
				continue
			}
			line = describe(c, hidden)
			conn.Charge(-size)
		}
		conn.Push(func(w *router.Writer) { w.Status(line) })
	}
}

func describe(c *router.Context, hidden secrets) string {
	now, group := c.Now(), cmp.Or(c.UsedGroup(), c.Conn().Selected())
	line := fmt.Appendf(nil, "%d.%06d [%d %s]", now.Unix(), now.Nanosecond()/1000, group.Index(), sourceOf(c))
	for _, word := range hidden.words(c) {
		line = appendQuoted(append(line, ' '), word)
	}
	return string(line)
}

// quotedSize is about the length of a command's line.
func quotedSize(c *router.Context) (size int) {
	for _, word := range c.Words() {
		size += len(word) + len(` ""`)
		for _, b := range word {
			if b < ' ' || b > '~' {
				size += len(`\x00`) - 1
			}
		}
	}
	return size
}

func sourceOf(c *router.Context) string {
	if isScript(c.Parent()) {
		return "lua"
	}
	s := c.Conn().Stats()
	if s.Network == "unix" {
		return "unix:" + s.LocalAddr
	}
	return cmp.Or(s.RemoteAddr, "process")
}

// appendQuoted quotes a word as redis-cli reads it.
func appendQuoted(dst, word []byte) []byte {
	const special, escapes, hex = "\\\"\n\r\t\a\b", `\"nrtab`, "0123456789abcdef"
	dst = append(dst, '"')
	for _, b := range word {
		if b >= ' ' && b <= '~' && b != '\\' && b != '"' {
			dst = append(dst, b)
		} else if i := strings.IndexByte(special, b); i >= 0 {
			dst = append(dst, '\\', escapes[i])
		} else {
			dst = append(dst, '\\', 'x', hex[b>>4], hex[b&15])
		}
	}
	return append(dst, '"')
}
