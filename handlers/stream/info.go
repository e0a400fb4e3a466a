package stream

// This file has XINFO.

import (
	"math"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

func installInfo(r *router.Router) {
	r = r.Sub("xinfo")
	r.Handle("stream :group :key<key> [full [count :count<int>]]", describe(describeStream), router.Summary("Describe a stream."))
	r.Handle("groups :group :key<key>", describe(describeGroups), router.Summary("Describe a stream's consumer groups."))
	r.Handle("consumers :group :key<key> :name", describe(describeConsumers), router.Summary("Describe the consumers of a group."))
}

// A description writes the fields of maps about one stream.
type description struct {
	*router.Writer
	c      *router.Context
	stream *cache.Stream
}

func describe(write func(description) error) router.Handler {
	return onKey(func(c *router.Context, s *cache.Stream) error {
		if !s.Exists() {
			return cache.ErrNoSuchKey
		}
		return write(description{c.Reply(), c, s})
	})
}

func (d description) name(name []byte) {
	d.String("name")
	d.Bulk(name)
}

func (d description) number(field string, n int64) {
	d.String(field)
	d.Int(n)
}

func (d description) numberIf(known bool, field string, n int64) {
	d.String(field)
	if known {
		d.Int(n)
	} else {
		d.Null()
	}
}

func (d description) id(field string, id cache.StreamID) {
	d.String(field)
	writeID(d.Writer, id)
}

func (d description) firstEntry(field string, all entries) {
	d.String(field)
	for id, pairs := range all {
		writeEntry(d.Writer, id, pairs)
		return
	}
	d.Null()
}

// history writes seven fields. Redis's tree is here a directory over the blocks.
func (d description) history(info cache.StreamInfo, all entries) {
	first, _ := firstID(all)
	d.number("length", int64(info.Len))
	d.number("radix-tree-keys", int64(info.Blocks))
	d.number("radix-tree-nodes", int64(info.Blocks+1))
	d.id("last-generated-id", info.LastID)
	d.id("max-deleted-entry-id", info.MaxDeletedID)
	d.number("entries-added", info.EntriesAdded)
	d.id("recorded-first-entry-id", first)
}

// progress writes three fields.
func (d description) progress(g cache.ConsumerGroup) {
	lag, known := d.stream.Lag(g.Name)
	d.id("last-delivered-id", g.LastID)
	d.numberIf(g.EntriesRead >= 0, "entries-read", g.EntriesRead)
	d.numberIf(known, "lag", lag)
}

func describeStream(d description) error {
	info, all := d.stream.Info(), d.stream.Range(cache.StreamID{}, cache.MaxStreamID())
	if !d.c.Has("full") {
		d.Map(10)
		d.history(info, all)
		d.number("groups", int64(info.Groups))
		d.firstEntry("first-entry", all)
		d.firstEntry("last-entry", d.stream.Backward(cache.StreamID{}, cache.MaxStreamID()))
		return nil
	}
	const usualCount = 10
	count := int(d.c.IntOr("count", usualCount))
	if count < 0 {
		count = usualCount
	} else if count == 0 {
		count = math.MaxInt
	}
	d.Map(9)
	d.history(info, all)
	d.String("entries")
	writeEntries(d.Writer, all, count)
	d.String("groups")
	d.Array(info.Groups)
	for g := range d.stream.Groups() {
		d.wholeGroup(g, count)
	}
	return nil
}

func (d description) wholeGroup(g cache.ConsumerGroup, count int) {
	d.Map(7)
	d.name(g.Name)
	d.progress(g)
	d.pending(g.Name, nil, g.Pending, count)
	d.String("consumers")
	d.Array(g.Consumers)
	for consumer := range d.stream.Consumers(g.Name) {
		d.Map(5)
		d.name(consumer.Name)
		d.number("seen-time", consumer.SeenAt)
		d.number("active-time", consumer.ActiveAt)
		d.pending(g.Name, consumer.Name, consumer.Pending, count)
	}
}

// pending writes two fields: the total, and up to count entries of a group or of one consumer.
func (d description) pending(group, consumer []byte, total, count int) {
	d.number("pel-count", int64(total))
	d.String("pending")
	count = min(count, total)
	d.Array(count)
	for p := range d.stream.Pending(group, consumer, cache.StreamID{}) {
		if count == 0 {
			break
		}
		count--
		d.ArrayFunc(func() int {
			writeID(d.Writer, p.ID)
			n := 3
			if consumer == nil {
				d.Bulk(p.Consumer)
				n++
			}
			d.Int(p.DeliveredAt)
			d.Int(p.Deliveries)
			return n
		})
	}
}

func describeGroups(d description) error {
	d.Array(d.stream.Info().Groups)
	for g := range d.stream.Groups() {
		d.Map(6)
		d.name(g.Name)
		d.number("consumers", int64(g.Consumers))
		d.number("pending", int64(g.Pending))
		d.progress(g)
	}
	return nil
}

func describeConsumers(d description) error {
	if err := checkGroup(d.c, d.stream); err != nil {
		return err
	}
	g, _ := d.stream.Group(d.c.Bytes("name"))
	now := d.c.Now().UnixMilli()
	d.Array(g.Consumers)
	for consumer := range d.stream.Consumers(g.Name) {
		inactive := int64(-1)
		if consumer.ActiveAt >= 0 {
			inactive = max(now-consumer.ActiveAt, 0)
		}
		d.Map(4)
		d.name(consumer.Name)
		d.number("pending", int64(consumer.Pending))
		d.number("idle", max(now-consumer.SeenAt, 0))
		d.number("inactive", inactive)
	}
	return nil
}
