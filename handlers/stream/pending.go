package stream

// This file has the commands on entries that have been delivered and not acknowledged.

import (
	"errors"
	"fmt"
	"math"
	"strconv"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/args"
)

// attemptsPerClaim bounds how many pending entries XAUTOCLAIM looks at.
const attemptsPerClaim = 10

func installPending(r *router.Router) {
	r.Handle("xpending :group :key<key> :name [*range]", xpending,
		router.Summary("Sum up a group's pending entries, or list some: [IDLE ms] start end count [consumer]."))

	r = r.Sub("", router.Frees(), router.Flags(router.Fast))
	router.AddType(r, "claims", func(word []byte) (int64, error) {
		n, err := args.AtLeast(1, "COUNT must be > 0")(word)
		if n > math.MaxInt64/16 {
			err = errors.New("COUNT must be > 0")
		}
		return n, err
	})
	r.Handle("xack :group :key<key> :name *ids", onKey(xack), router.Summary("Acknowledge entries, and count those that were pending."))
	r.Handle("xclaim :group :key<key> :name :consumer :min-idle *ids", onKey(xclaim),
		router.Summary("Take over pending entries: id... [IDLE ms] [TIME ms] [RETRYCOUNT n] [FORCE] [JUSTID] [LASTID id]."))
	r.Handle("xautoclaim :group :key<key> :name :consumer :min-idle :start [count :count<claims>] [justid]", xautoclaim,
		router.Summary("Take over the entries that have been pending for too long."))
}

func findGroup(c *router.Context, s *cache.Stream) (cache.ConsumerGroup, error) {
	g, ok := s.Group(c.Bytes("name"))
	if !ok {
		return g, router.Errorf("NOGROUP", "No such key '%.128s' or consumer group '%.128s'", c.Bytes("key"), c.Bytes("name"))
	}
	return g, nil
}

func openGroup(c *router.Context) (s cache.Stream, g cache.ConsumerGroup, err error) {
	if s, err = c.Cache().Stream(c.Bytes("key")); err == nil {
		g, err = findGroup(c, &s)
	}
	return s, g, err
}

func xack(c *router.Context, s *cache.Stream) error {
	if _, ok := s.Group(c.Bytes("name")); !ok {
		return c.ReplyInt(0)
	}
	ids, err := parseIDs(c, c.List("ids"))
	if err != nil {
		return err
	}
	return c.ReplyInt(int64(s.Acknowledge(c.Bytes("name"), ids...)))
}

func xpending(c *router.Context) (err error) {
	words := c.List("range")
	if len(words) == 0 {
		return summarizePending(c)
	}
	var leastIdle int64
	if len(words) < 3 || len(words) > 6 {
		return router.ErrSyntax
	}
	if is(words[0], "idle") {
		if leastIdle, err = router.ParseInt(words[1]); err != nil {
			return err
		}
		words = words[2:]
	}
	if len(words) < 3 {
		return router.ErrSyntax
	}
	count, err := router.ParseInt(words[2])
	if err != nil {
		return err
	}
	from, to, err := parseInterval(words[0], words[1])
	if err != nil {
		return err
	}
	var consumer []byte
	if len(words) > 3 {
		consumer = append([]byte{}, words[3]...)
	}
	s, g, err := openGroup(c)
	if err != nil {
		return err
	}
	w, now := c.Reply(), c.Now().UnixMilli()
	w.ArrayFunc(func() (n int) {
		for p := range s.Pending(g.Name, consumer, from) {
			if int64(n) >= count || p.ID.Compare(to) > 0 {
				break
			}
			if leastIdle == 0 || now-p.DeliveredAt >= leastIdle {
				w.Array(4)
				writeID(w, p.ID)
				w.Bulk(p.Consumer)
				w.Int(max(now-p.DeliveredAt, 0))
				w.Int(p.Deliveries)
				n++
			}
		}
		return n
	})
	return nil
}

func summarizePending(c *router.Context) error {
	s, g, err := openGroup(c)
	if err != nil {
		return err
	}
	w := c.Reply()
	w.Array(4)
	w.Int(int64(g.Pending))
	last, ok := s.LastPending(g.Name)
	if !ok {
		w.Null()
		w.Null()
		w.NullArray()
		return nil
	}
	first, _ := pendingFrom(&s, g.Name, cache.StreamID{})
	writeID(w, first.ID)
	writeID(w, last)
	w.ArrayFunc(func() (n int) {
		for consumer := range s.Consumers(g.Name) {
			if consumer.Pending > 0 {
				w.Array(2)
				w.Bulk(consumer.Name)
				w.String(strconv.Itoa(consumer.Pending))
				n++
			}
		}
		return n
	})
	return nil
}

func pendingFrom(s *cache.Stream, group []byte, from cache.StreamID) (p cache.PendingEntry, ok bool) {
	for p := range s.Pending(group, nil, from) {
		return p, true
	}
	return p, false
}

// A claim is what XCLAIM or XAUTOCLAIM does to each entry.
type claim struct {
	stream          *cache.Stream
	group, consumer []byte
	now, leastIdle  int64
	at, deliveries  int64 // to set; the latter if it is not negative
	force, justID   bool
	last            cache.StreamID

	claimed, deleted []cache.StreamID
}

func newClaim(c *router.Context, command string) (*claim, error) {
	now := c.Now().UnixMilli()
	leastIdle, err := router.ParseInt(c.Bytes("min-idle"))
	if err != nil {
		return nil, errors.New("Invalid min-idle-time argument for " + command)
	}
	return &claim{group: c.Bytes("name"), consumer: c.Bytes("consumer"), now: now, leastIdle: leastIdle, at: now, deliveries: -1}, nil
}

func (cl *claim) parseOptions(words [][]byte) (err error) {
	number := func(option string) int64 {
		n, bad := router.ParseInt(words[1])
		if bad != nil {
			err = errors.New("Invalid " + option + " option argument for XCLAIM")
		}
		words = words[1:]
		return n
	}
	for ; len(words) > 0 && err == nil; words = words[1:] {
		switch word, more := words[0], len(words) > 1; {
		case is(word, "force"):
			cl.force = true
		case is(word, "justid"):
			cl.justID = true
		case is(word, "idle") && more:
			cl.at = cl.now - number("IDLE")
		case is(word, "time") && more:
			cl.at = number("TIME")
		case is(word, "retrycount") && more:
			cl.deliveries = number("RETRYCOUNT")
		case is(word, "lastid") && more:
			cl.last, err = cache.ParseStreamID(words[1], 0)
			words = words[1:]
		default:
			err = fmt.Errorf("Unrecognized XCLAIM option '%.128s'", word)
		}
	}
	if cl.at < 0 || cl.at > cl.now {
		cl.at = cl.now
	}
	return err
}

// take claims an entry that has been idle for long enough, and drops one that has been deleted.
func (cl *claim) take(h *router.Host, p cache.PendingEntry) error {
	if _, exists := firstID(cl.stream.Range(p.ID, p.ID)); exists && cl.leastIdle > 0 && p.Consumer != nil && cl.now-p.DeliveredAt < cl.leastIdle {
		return nil
	}
	p.Consumer, p.DeliveredAt = cl.consumer, cl.at
	if cl.deliveries >= 0 {
		p.Deliveries = cl.deliveries
	} else if !cl.justID && p.Deliveries < math.MaxInt64 {
		p.Deliveries++
	}
	claimed, err := cl.stream.Claim(cl.group, p)
	if claimed {
		cl.claimed = router.Append(h, cl.claimed, p.ID)
	} else {
		cl.deleted = router.Append(h, cl.deleted, p.ID)
	}
	return err
}

func (cl *claim) write(w *router.Writer, ids []cache.StreamID, justID bool) {
	w.Array(len(ids))
	for _, id := range ids {
		if justID {
			writeID(w, id)
		} else {
			writeEntryAt(w, cl.stream, id)
		}
	}
}

func xclaim(c *router.Context, s *cache.Stream) error {
	g, err := findGroup(c, s)
	if err != nil {
		return err
	}
	cl, err := newClaim(c, "XCLAIM")
	if err != nil {
		return err
	}
	ids, _ := parseIDs(c, c.List("ids")) // the options begin at the first word that is none
	if err := cl.parseOptions(c.List("ids")[len(ids):]); err != nil {
		return err
	}
	if cl.last.Compare(g.LastID) > 0 {
		err = s.SeekGroup(g.Name, cl.last, g.EntriesRead)
	}
	cl.stream = s
	for i := 0; i < len(ids) && err == nil; i++ {
		if p, ok := pendingFrom(s, g.Name, ids[i]); ok && p.ID == ids[i] {
			err = cl.take(c.Host(), p)
		} else if cl.force {
			err = cl.take(c.Host(), cache.PendingEntry{ID: ids[i], Deliveries: 1})
		}
	}
	cl.write(c.Reply(), cl.claimed, cl.justID)
	return err
}

func xautoclaim(c *router.Context) error {
	cl, err := newClaim(c, "XAUTOCLAIM")
	if err != nil {
		return err
	}
	from, err := parseStart(c.Bytes("start"))
	if err != nil {
		return err
	}
	s, g, err := openGroup(c)
	if err != nil {
		return err
	}
	cl.stream, cl.justID = &s, c.Has("justid")
	count := int(c.IntOr("count", 100))
	attempts, cursor := attemptsPerClaim*count, cache.StreamID{}
	for p := range s.Pending(g.Name, nil, from) {
		if attempts == 0 || len(cl.claimed)+len(cl.deleted) == count {
			cursor = p.ID
			break
		}
		attempts--
		if err := cl.take(c.Host(), p); err != nil {
			return err
		}
	}
	w := c.Reply()
	w.Array(3)
	writeID(w, cursor)
	cl.write(w, cl.claimed, cl.justID)
	cl.write(w, cl.deleted, true)
	return nil
}
