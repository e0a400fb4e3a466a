package acl

import (
	"bytes"
	"slices"
	"strings"

	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/glob"
)

// A command is a [router.Context] or a [router.Command].
type command interface {
	Route() *router.Route
	Words() [][]byte
	Keys() [][]byte
}

// A reason says what was refused. If several selectors refuse, the highest reason is
// reported.
type reason int

const (
	allowed reason = iota
	deniedCommand
	deniedKey
	deniedKeyPattern
	deniedChannel
	deniedGroup
	deniedServerWide
	deniedLogin
)

// A denial is the outcome of a check. The zero value allows.
type denial struct {
	reason reason
	object string
}

func (d denial) err() error {
	const prefix = "this user has no permissions to "
	switch d.reason {
	case allowed:
		return nil
	case deniedKey:
		return router.Errorf("NOPERM", prefix+"access one of the keys used as arguments")
	case deniedKeyPattern:
		return router.Errorf("NOPERM", prefix+"access one of the keys used as arguments: SORT's BY and GET need the right to read all keys")
	case deniedChannel:
		return router.Errorf("NOPERM", prefix+"access one of the channels used as arguments")
	case deniedGroup:
		return router.Errorf("NOPERM", prefix+"access the group")
	case deniedServerWide:
		return router.Errorf("NOPERM", prefix+"run the '%s' command, which needs allgroups", d.object)
	}
	return router.Errorf("NOPERM", prefix+"run the '%s' command", d.object)
}

func (d denial) kind() string {
	return [...]string{
		deniedCommand: "command", deniedServerWide: "command", deniedKey: "key", deniedKeyPattern: "key",
		deniedChannel: "channel", deniedGroup: "group", deniedLogin: "auth",
	}[d.reason]
}

func clip(word []byte) string { return string(word[:min(len(word), 128)]) }

// check judges all of a command but its groups, which the router judges as it
// resolves them.
func (u *user) check(cmd command, d router.Dialect) (worst denial) {
	route := cmd.Route()
	if route.Is(router.NoAuth) {
		return denial{}
	}
	for i := range u.selectors {
		verdict := u.selectors[i].check(cmd, d)
		if verdict.reason == allowed {
			return u.checkScope(cmd, d)
		}
		if verdict.reason > worst.reason {
			worst = verdict
		}
	}
	return worst
}

// checkScope judges a command that a selector allows by how far it reaches.
func (u *user) checkScope(cmd command, d router.Dialect) denial {
	if isServerWide(cmd.Route()) && u.isTenant() {
		return denial{deniedServerWide, nameOf(cmd)}
	}
	if u.selection.binding {
		at, words := groupAt(cmd.Route(), d), cmd.Words()
		if at >= 0 && at < len(words) && !u.mayName(string(words[at])) {
			return denial{deniedCommand, "select"}
		}
	}
	return denial{}
}

// checkWithGroup is check for a command that is not being run now.
func (u *user) checkWithGroup(cmd command, d router.Dialect, h *router.Host, selected string) denial {
	verdict := u.check(cmd, d)
	route, at := cmd.Route(), groupAt(cmd.Route(), d)
	switch {
	case verdict.reason != allowed:
		return verdict
	case route.Is(router.SelectsGroup):
		at = max(len(cmd.Words())-1, 1)
	case route.Name() == "select": // a program's own SELECT may lack the flag
		at = 1
	case groupAt(route, router.GroupDialect) < 0:
		return verdict
	}
	if at >= 0 && at < len(cmd.Words()) {
		selected = string(cmd.Words()[at])
	}
	if selected == "0" && slices.ContainsFunc(h.Groups().All(), u.isIsolatedHome) {
		selected = u.home
	}
	if name, err := h.Groups().Name(selected); err != nil || !u.mayUseGroup(name) {
		return denial{deniedGroup, selected}
	}
	return verdict
}

func groupAt(route *router.Route, d router.Dialect) int {
	return slices.IndexFunc(route.Args(d), func(a router.Arg) bool { return a.Type == "group" })
}

// isServerWide reports whether a route administers more than a group. Such a one
// could show or change what belongs to other tenants, or grant more rights.
func isServerWide(route *router.Route) bool {
	return route.Is(router.Admin) && groupAt(route, router.GroupDialect) < 0 && !strings.HasPrefix(route.Name(), "group|")
}

func (u *user) mayAdminister(routes []*router.Route) bool {
	return !u.isTenant() && slices.ContainsFunc(routes, func(route *router.Route) bool {
		return isServerWide(route) && slices.ContainsFunc(u.selectors, func(s selector) bool { return s.decide(subjectOf(route, route.Name()), nil) })
	})
}

func (s *selector) check(cmd command, d router.Dialect) denial {
	if !s.allowsCommand(cmd, d) {
		return denial{deniedCommand, nameOf(cmd)}
	}
	if !s.hasAllKeys() {
		need, others := accessOf(cmd, d)
		for _, key := range cmd.Keys() {
			yield(cmd)
			if !s.allowsKey(key, need) {
				return denial{deniedKey, clip(key)}
			}
			need = others
		}
		if pattern, ok := keyPatternOf(cmd, d); ok && !s.readsAllKeys() {
			return denial{deniedKeyPattern, clip(pattern)}
		}
	}
	names, arePatterns := channelsOf(cmd)
	for _, name := range names {
		yield(cmd)
		if !s.allowsChannel(name, arePatterns) {
			return denial{deniedChannel, clip(name)}
		}
	}
	return denial{}
}

// yield lets a running command be parked while its many keys or channels are judged.
func yield(cmd command) {
	if c, ok := cmd.(*router.Context); ok && len(c.Words()) > 64 {
		c.Yield()
	}
}

func (s *selector) allowsKey(key []byte, need access) bool {
	return slices.ContainsFunc(s.keys, func(k keyRule) bool { return k.grants&need == need && glob.Match(k.glob, key) })
}

// allowsChannel allows a pattern only if a rule has exactly that pattern, as Redis does.
func (s *selector) allowsChannel(name []byte, isPattern bool) bool {
	return slices.ContainsFunc(s.channels, func(rule string) bool {
		if isPattern {
			return rule == "*" || rule == string(name)
		}
		return glob.Match(rule, name)
	})
}

// channelsOf returns the channels that a pub/sub command names, so that they can be
// checked before it runs. The handlers also check each one with Conn.CheckChannel.
func channelsOf(cmd command) (names [][]byte, arePatterns bool) {
	words := cmd.Words()
	if cmd.Route().Is(router.Publishes) {
		return words[1:min(2, len(words))], false
	}
	switch name := cmd.Route().Name(); name {
	case "subscribe", "ssubscribe", "psubscribe":
		return words[1:], name == "psubscribe"
	}
	return nil, false
}

// keyPatternOf returns the first pattern by which a SORT would read further keys.
func keyPatternOf(cmd command, d router.Dialect) (pattern []byte, ok bool) {
	name := cmd.Route().Name()
	if name != "sort" && name != "sort_ro" {
		return nil, false
	}
	args := argsOf(cmd, d)
	for i := 1; i+1 < len(args); i++ {
		switch strings.ToLower(clip(args[i])) {
		case "by", "get":
			i++
			if bytes.Contains(args[i], []byte("*")) {
				return args[i], true
			}
		case "store":
			i++
		}
	}
	return nil, false
}

type access uint8

const (
	read access = 1 << iota
	write
)

// accessOf returns what a command needs of its first key, and of the others. A
// route that writes needs both rights, since it may show what it finds; the
// exceptions are the commands that Redis lets through with less.
func accessOf(cmd command, d router.Dialect) (first, others access) {
	route := cmd.Route()
	if route.Is(router.ReadOnly) {
		return read, read
	}
	switch route.Name() {
	case "set":
		if !hasWord(cmd, groupAt(route, d), 3, "get") {
			return write, write
		}
	case "zadd":
		if !hasWord(cmd, groupAt(route, d), 2, "incr") {
			return write, write
		}
	case "setnx", "setex", "psetex", "mset", "msetnx", "append", "setrange",
		"del", "delete", "unlink", "expire", "pexpire", "expireat", "pexpireat", "persist", "restore",
		"hset", "hmset", "hsetnx", "hdel", "lpush", "rpush", "lpushx", "rpushx", "linsert", "lset", "lrem", "ltrim",
		"sadd", "srem", "zrem", "zremrangebylex", "zremrangebyrank", "zremrangebyscore",
		"geoadd", "pfadd", "xadd", "xdel", "xtrim", "xsetid", "xack",
		"xgroup|create", "xgroup|setid", "xgroup|destroy", "xgroup|createconsumer", "xgroup|delconsumer",
		"hexpire", "hpexpire", "hexpireat", "hpexpireat", "hpersist":
		return write, write
	case "bitop", "sdiffstore", "sinterstore", "sunionstore", "zdiffstore", "zinterstore", "zunionstore", "zrangestore", "geosearchstore":
		return write, read
	case "copy", "sort", "georadius", "georadiusbymember":
		return read, write
	case "pfmerge":
		return read | write, read
	case "rename", "renamenx", "smove", "lmove", "blmove", "rpoplpush", "brpoplpush":
		return read | write, write
	}
	return read | write, read | write
}

// hasWord looks for an option from a position on, which a group's name shifts.
func hasWord(cmd command, groupAt, from int, option string) bool {
	if groupAt >= 0 {
		from++
	}
	words := cmd.Words()
	return slices.ContainsFunc(words[min(from, len(words)):], func(word []byte) bool { return bytes.EqualFold(word, []byte(option)) })
}
