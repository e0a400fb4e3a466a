package connection

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/respmux/respmux/router"
)

func (p *plugin) installClient(r *router.Router) {
	router.AddType(r, "id", parseClientID)
	router.AddType(r, "pause", parsePause)
	r.Handle("id", clientID, router.Summary("Return the connection's number."))
	r.Handle("getname", getName, router.Summary("Return the connection's name."))
	r.Handle("setname :name", setName, router.Summary("Name the connection."))
	r.Handle("setinfo :attribute :value", setInfo, router.Summary("Record the client library's LIB-NAME or LIB-VER."))
	r.Handle("info", clientInfo, router.Summary("Describe the connection."))
	r.Handle("unblock :id<int> [:how]", unblock, router.Flags(router.Admin),
		router.Summary("End a client's wait, as by a TIMEOUT or with an ERROR."))
	r.Handle("list [type :type|id *ids<id>]", clientList, router.Flags(router.Admin), router.Summary("Describe all connections."))
	r.Handle("reply :mode<on|off|skip>", setReplies, router.Summary("Turn replies on or off, or skip the next."))
	r.Handle("no-touch :mode<on|off>", setNoTouch, router.Fallback(), router.Summary("Say whether the connection's commands count as uses of keys."))
	r.Handle("no-evict :mode<on|off>", setNoEvict, router.Fallback(), router.Flags(router.Admin),
		router.Summary("Make the connection the last to be closed when clients hold too much memory."))
	r.OnReset(func(conn *router.Conn) {
		router.State[replies](conn).off = false
		conn.SetNoTouch(false)
		spare(conn, false)
		chargeLabels(conn) // its name is gone
	})

	r = r.Sub("", router.Flags(router.Admin))
	r.Handle("kill *filters", kill, router.Summary("Disconnect clients by ID, ADDR, LADDR, USER, TYPE or MAXAGE; SKIPME NO includes this one."))
	r.Handle("pause :milliseconds<pause> [:mode]", p.startPause, router.Summary("Make ALL commands, or those that WRITE, wait."))
	r.Handle("unpause", p.unpause, router.Summary("End a pause."))
}

type replies struct{ off bool }

func setReplies(c *router.Context) error {
	conn, mode := c.Conn(), c.String("mode")
	// In a transaction the mode begins after EXEC, whose reply the client awaits.
	answersOuter := c.Parent() != nil && !conn.DropsReply()
	state := router.State[replies](conn)
	state.off = mode == "off" || mode == "skip" && state.off
	switch {
	case state.off:
		conn.DropReplies(-1)
	case mode == "skip":
		conn.DropReplies(2) // this command's, and the next one's
	default:
		conn.DropReplies(0)
	}
	if answersOuter {
		conn.KeepReply()
	}
	return c.ReplyOK()
}

func setNoTouch(c *router.Context) error {
	c.Conn().SetNoTouch(c.String("mode") == "on")
	return c.ReplyOK()
}

type eviction struct{ spared bool }

func setNoEvict(c *router.Context) error {
	spare(c.Conn(), c.String("mode") == "on")
	return c.ReplyOK()
}

func spare(conn *router.Conn, on bool) {
	router.State[eviction](conn).spared = on
	conn.SetNoEvict(on)
}

func parseClientID(word []byte) (int64, error) {
	id, err := router.ParseInt(word)
	if err != nil {
		return 0, errors.New("Invalid client ID")
	}
	return id, nil
}

func clientID(c *router.Context) error { return c.ReplyInt(c.Conn().ID()) }

func getName(c *router.Context) error {
	if name := c.Conn().Label("name"); name != "" {
		return c.ReplyString(name)
	}
	return c.ReplyNull()
}

func setName(c *router.Context) error {
	if err := checkLabel("Client names", c.Bytes("name")); err != nil {
		return err
	}
	setLabel(c.Conn(), "name", c.String("name"))
	return c.ReplyOK()
}

func setInfo(c *router.Context) error {
	word := c.Bytes("attribute")
	attribute := strings.ToLower(string(word[:min(len(word), 128)]))
	if attribute != "lib-name" && attribute != "lib-ver" {
		return fmt.Errorf("Unrecognized option '%.128s'", c.Bytes("attribute"))
	}
	if err := checkLabel(attribute, c.Bytes("value")); err != nil {
		return err
	}
	setLabel(c.Conn(), attribute, c.String("value"))
	return c.ReplyOK()
}

// labels is what a connection has been charged for the names that its client has given it.
type labels struct{ charged int }

func setLabel(conn *router.Conn, name, value string) {
	conn.SetLabel(name, value)
	chargeLabels(conn)
}

func chargeLabels(conn *router.Conn) {
	size, l := len(conn.Label("name"))+len(conn.Label("lib-name"))+len(conn.Label("lib-ver")), router.State[labels](conn)
	conn.Charge(size - l.charged)
	l.charged = size
}

// checkLabel refuses a value that could forge fields or lines of CLIENT LIST, or that would
// make each line long.
func checkLabel(what string, value []byte) error {
	const maxLen = 1024
	if slices.ContainsFunc(value[:min(len(value), maxLen+1)], func(b byte) bool { return b < '!' || b > '~' }) {
		return fmt.Errorf("%s cannot contain spaces, newlines or special characters.", what)
	}
	if len(value) > maxLen {
		return fmt.Errorf("%s cannot be longer than %d bytes.", what, maxLen)
	}
	return nil
}

func unblock(c *router.Context) error {
	var cause error
	switch how := strings.ToLower(c.String("how")); {
	case how == "error":
		cause = router.Errorf("UNBLOCKED", "client unblocked via CLIENT UNBLOCK")
	case how != "timeout" && c.Has("how"):
		return errors.New("CLIENT UNBLOCK reason should be TIMEOUT or ERROR")
	}
	conn := c.Host().Conn(c.Int("id"))
	return c.ReplyFlag(conn != nil && conn.Unblock(cause))
}

func clientInfo(c *router.Context) error {
	c.Reply().Verbatim("txt", describe(c.Conn()))
	return nil
}

func clientList(c *router.Context) error {
	var wanted string
	if c.Has("type") {
		var err error
		if wanted, err = parseClientType(c.Bytes("type")); err != nil {
			return err
		}
	}
	var lines []byte
	for _, id := range listedIDs(c) {
		if conn := c.Host().Conn(id); conn != nil && (wanted == "" || wanted == typeOf(conn)) {
			lines = router.AppendBytes(c.Host(), lines, []byte(describe(conn)))
		}
		c.Yield()
	}
	if err := c.Reserve(len(lines)); err != nil { // for the copy as a string
		return err
	}
	c.Reply().Verbatim("txt", string(lines))
	return nil
}

// listedIDs returns the IDs that CLIENT LIST names, or else those of all connections in order.
func listedIDs(c *router.Context) (ids []int64) {
	if c.Has("ids") {
		return router.Values[int64](c, "ids")
	}
	for conn := range c.Host().EachConn() {
		ids = append(ids, conn.ID())
		c.Yield()
	}
	slices.Sort(ids)
	return ids
}

func parseClientType(word []byte) (string, error) {
	switch name := strings.ToLower(string(word)); name {
	case "normal", "master", "replica", "pubsub":
		return name, nil
	case "slave":
		return "replica", nil
	}
	return "", fmt.Errorf("Unknown client type '%.128s'", word)
}

// typeOf names the connection's kind as the TYPE filters of CLIENT do.
func typeOf(conn *router.Conn) string { return cmp.Or(string(conn.Kind()), "normal") }

// describe returns a line of CLIENT LIST. The fields for buffers that only Redis
// has are zero, and are there because clients parse them.
func describe(conn *router.Conn) string {
	s := conn.Stats()
	last, events := "NULL", "r"
	if s.Last != nil {
		last = cmp.Or(s.Last.Name(), last)
	}
	if s.PendingOut > 0 {
		events = "rw"
	}
	count := func(label string) string { return cmp.Or(conn.Label(label), "0") }
	return fmt.Sprintf("id=%d addr=%s laddr=%s fd=%d name=%s age=%d idle=%d flags=%s db=%d sub=%s psub=%s ssub=%s multi=%s "+
		"qbuf=%d qbuf-free=0 argv-mem=0 multi-mem=%s rbs=0 rbp=0 obl=0 oll=0 omem=%d tot-mem=%d events=%s cmd=%s user=%s "+
		"redir=%s resp=%d lib-name=%s lib-ver=%s\n",
		conn.ID(), s.RemoteAddr, s.LocalAddr, s.FD, conn.Label("name"), int(s.Age.Seconds()), int(s.Idle.Seconds()),
		flagsOf(conn, s), conn.IndexOf(conn.Selected()), count("sub"), count("psub"), count("ssub"), cmp.Or(conn.Label("multi"), "-1"),
		s.PendingIn, count("multi-mem"), s.PendingOut, s.PendingIn+s.PendingOut+s.Held, events, last, conn.User(),
		cmp.Or(conn.Label("redir"), "-1"), conn.Protocol(), conn.Label("lib-name"), conn.Label("lib-ver"))
}

func flagsOf(conn *router.Conn, s router.ConnStats) string {
	flags := map[router.ConnKind]string{
		router.MonitorConn: "O", router.ReplicaConn: "S", router.PrimaryConn: "M", router.SubscriberConn: "P",
	}[conn.Kind()]
	if conn.Label("multi") != "" {
		flags += "x"
	}
	if s.Waiting {
		flags += "b"
	}
	if conn.Label("redir") != "" {
		flags += "t"
	}
	if s.Network == "unix" {
		flags += "U"
	}
	if router.State[eviction](conn).spared {
		flags += "e"
	}
	if conn.NoTouch() {
		flags += "T"
	}
	return cmp.Or(flags, "N")
}
