// Package set serves the commands on sets.
package set

import (
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/args"
)

// Plugin returns the set commands.
func Plugin() router.Plugin { return router.PluginFunc(install) }

func install(r *router.Router) {
	args.AddScanTypes(r)
	router.AddType(r, "picks", args.ParsePicks)
	router.AddType(r, "count", args.AtLeast(0, "value is out of range, must be positive"))

	r = r.Sub("", router.Categories("set"), router.Yields())
	installAlgebra(r)
	r.Handle("smembers :group :key<key>", smembers, router.Summary("Return a set's members."))
	r.Handle("srandmember :group :key<key> [:count<picks>]", srandmember, router.Mismatch(syntaxError),
		router.Summary("Return random members of a set; a negative count allows repeats."))
	r.Handle("sscan :group :key<key> "+args.ScanClauses, sscan, args.RefuseNoValues(), router.Summary("Walk through a set, a few members at a time."))

	r = r.Sub("", router.Flags(router.Fast))
	r.Handle("scard :group :key<key>", scard, router.Summary("Count a set's members."))
	r.Handle("sismember :group :key<key> :member", sismember, router.Summary("Report whether a set has a member."))
	r.Handle("smismember :group :key<key> *members", smismember, router.Summary("Report which of several members a set has."))

	r = r.Sub("", router.Writes())
	r.Handle("sadd :group :key<key> *members", sadd, router.Summary("Add members, and count those that are new."))
	r.Handle("srem :group :key<key> *members", srem, router.Frees(), router.Summary("Remove members, and count them."))
	r.Handle("spop :group :key<key> [:count<count>]", spop, router.Flags(router.WholeReply), router.Mismatch(syntaxError), router.Frees(),
		router.Summary("Remove random members, and return them."))
	r.Handle("smove :group :source<key> :destination<key> :member", smove, router.Frees(), router.Summary("Move a member from one set to another."))
}

func syntaxError([]byte) error { return router.ErrSyntax }

func scard(c *router.Context) error {
	s, err := c.Cache().Members(c.Bytes("key"))
	if err != nil {
		return err
	}
	return c.ReplyInt(int64(s.Len()))
}

func sismember(c *router.Context) error {
	s, err := c.Cache().Members(c.Bytes("key"))
	if err != nil {
		return err
	}
	return c.ReplyFlag(s.Has(c.Bytes("member")))
}

func smismember(c *router.Context) error {
	s, err := c.Cache().Members(c.Bytes("key"))
	if err != nil {
		return err
	}
	w, members := c.Reply(), c.List("members")
	w.Array(len(members))
	for _, member := range members {
		if s.Has(member) {
			w.Int(1)
		} else {
			w.Int(0)
		}
	}
	return nil
}

func smembers(c *router.Context) error {
	s, err := c.Cache().Members(c.Bytes("key"))
	if err != nil {
		return err
	}
	w := c.Reply()
	w.Set(s.Len())
	for member := range s.All() {
		w.Bulk(member)
		if w.Full() {
			break
		}
	}
	return nil
}

func srandmember(c *router.Context) error {
	s, err := c.Cache().Members(c.Bytes("key"))
	if err != nil {
		return err
	}
	if !c.Has("count") {
		for member := range s.Draw(1) {
			return c.ReplyBulk(member)
		}
		return c.ReplyNull()
	}
	n, err := args.Picks(c.Int("count"), s.Len())
	if err != nil {
		return err
	}
	picks := s.Sample(n)
	if c.Int("count") < 0 {
		picks = s.Draw(n)
	}
	w := c.Reply()
	w.Array(n)
	for member := range picks {
		w.Bulk(member)
		if w.Full() {
			break
		}
	}
	return nil
}

func sscan(c *router.Context) error {
	s, err := c.Cache().Members(c.Bytes("key"))
	if err != nil {
		return err
	}
	scan := args.ReadScan(c)
	found := scan.Found()
	next := s.Scan(scan.Cursor, scan.Count, func(member []byte) bool {
		if scan.Matches(member) {
			found = router.Append(c.Host(), found, member)
		}
		return true
	})
	return args.ReplyScan(c, next, found)
}

func sadd(c *router.Context) error {
	s, err := c.Cache().Members(c.Bytes("key"))
	if err != nil {
		return err
	}
	added, err := s.Add(c.List("members")...)
	if err != nil {
		return err
	}
	return c.ReplyInt(int64(added))
}

func srem(c *router.Context) error {
	s, err := c.Cache().Members(c.Bytes("key"))
	if err != nil {
		return err
	}
	return c.ReplyInt(int64(s.Remove(c.List("members")...)))
}

func spop(c *router.Context) error {
	s, err := c.Cache().Members(c.Bytes("key"))
	if err != nil {
		return err
	}
	if c.Has("count") {
		count := int(c.Int("count"))
		if err := args.ReservePop(c, c.Bytes("key"), count); err != nil {
			return err
		}
		return replySet(c, s.PopN(count))
	}
	if member, ok := s.Pop(); ok {
		return c.ReplyBulk(member)
	}
	return c.ReplyNull()
}

func smove(c *router.Context) error {
	s, err := c.Cache().Members(c.Bytes("source"))
	if err != nil {
		return err
	}
	moved, err := s.Move(c.Bytes("member"), c.Bytes("destination"))
	if err != nil {
		return err
	}
	return c.ReplyFlag(moved)
}

func replySet(c *router.Context, members [][]byte) error {
	w := c.Reply()
	w.Set(len(members))
	for _, member := range members {
		w.Bulk(member)
	}
	return nil
}
