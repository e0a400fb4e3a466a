package stream

// This file has XREAD and XREADGROUP.

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

func installRead(r *router.Router) {
	r = r.Sub("", router.Flags(router.Blocking), router.Keys("option", readKeys))
	r.Handle("xread :group :option :word *words", xread(false),
		router.Summary("Return newer entries: [COUNT n] [BLOCK ms] STREAMS key... id..."))
	r.Handle("xreadgroup :group :option :name :consumer :streams :word *words", xread(true), router.Frees(), router.Flags(router.WaitsForRemoval),
		router.Summary("Take entries as a group's consumer: GROUP name consumer [COUNT n] [BLOCK ms] [NOACK] STREAMS key... id..."))
}

// readKeys finds the keys among the words of either command.
func readKeys(words [][]byte) [][]byte {
	for i := 0; i < len(words); i++ {
		switch word := words[i]; {
		case is(word, "count") || is(word, "block"):
			i++
		case is(word, "group"):
			i += 2
		case is(word, "streams") && (len(words)-i)%2 == 1:
			return words[i+1:][:(len(words)-i)/2]
		case !is(word, "noack"):
			return nil
		}
	}
	return nil
}

// A read is one such command.
type read struct {
	grouped         bool
	group, consumer []byte
	count           int
	blocks, noAck   bool
	timeout         time.Duration
	keys, ids       [][]byte
}

// A source is one stream of a read.
type source struct {
	key    []byte
	stream cache.Stream
	after  cache.StreamID
	isNew  bool // its ID is ">"

	// What is to be sent, once it has been fetched.
	first cache.StreamID
	count int
}

func (rd *read) parse(c *router.Context) (err error) {
	for words := c.From("option"); err == nil && len(words) > 0; {
		word, more := words[0], len(words)-1
		switch {
		case is(word, "streams") && more > 0:
			return rd.parseStreams(words[1:])
		case is(word, "count") && more > 0:
			var n int64
			n, err = router.ParseInt(words[1])
			rd.count, words = int(n), words[2:]
		case is(word, "block") && more > 0:
			rd.timeout, err = parseTimeout(c, words[1])
			rd.blocks, words = true, words[2:]
		case is(word, "group") && more > 1:
			rd.group, rd.consumer, words = words[1], words[2], words[3:]
			err = rd.needGroup("GROUP")
		case is(word, "noack"):
			rd.noAck, words = true, words[1:]
			err = rd.needGroup("NOACK")
		default:
			err = router.ErrSyntax
		}
	}
	if err == nil {
		return router.ErrSyntax
	}
	return err
}

func (rd *read) needGroup(option string) error {
	if rd.grouped {
		return nil
	}
	return errors.New("The " + option + " option is only supported by XREADGROUP. You called XREAD instead.")
}

func (rd *read) parseStreams(words [][]byte) error {
	switch {
	case len(words)%2 != 0:
		return errors.New("Unbalanced XREAD list of streams: for each stream key an ID or '$' must be specified.")
	case rd.grouped && rd.group == nil:
		return errors.New("Missing GROUP option for XREADGROUP")
	case rd.count <= 0:
		rd.count = math.MaxInt
	}
	rd.keys, rd.ids = words[:len(words)/2], words[len(words)/2:]
	return nil
}

func parseTimeout(c *router.Context, word []byte) (time.Duration, error) {
	switch ms, err := router.ParseInt(word); {
	case err != nil:
		return 0, errors.New("timeout is not an integer or out of range")
	case ms < 0:
		return 0, errors.New("timeout is negative")
	case ms > math.MaxInt64-c.Now().UnixMilli():
		return 0, errors.New("timeout is out of range")
	default:
		return time.Duration(min(ms, math.MaxInt64/int64(2*time.Millisecond))) * time.Millisecond, nil
	}
}

func (rd *read) open(c *router.Context, key, id []byte) (src source, err error) {
	src.key = key
	if src.stream, err = c.Cache().Stream(key); err != nil {
		return src, err
	}
	if _, ok := src.stream.Group(rd.group); rd.grouped && !ok {
		return src, router.Errorf("NOGROUP", "No such key '%.128s' or consumer group '%.128s' in XREADGROUP with GROUP option", key, rd.group)
	}
	switch sign := string(id); {
	case sign == ">" && !rd.grouped:
		err = errors.New("The > ID can be specified only when calling XREADGROUP using the GROUP <group> <consumer> option.")
	case sign == ">":
		src.isNew = true
	case sign != "$" && sign != "+":
		src.after, err = cache.ParseStreamID(id, 0)
	case rd.grouped:
		err = fmt.Errorf("The %[1]s ID is meaningless in the context of XREADGROUP: you want to read the history of this consumer by specifying "+
			"a proper ID, or use the > ID to get new messages. The %[1]s ID would just return an empty result set.", id)
	default:
		src.after = src.stream.Info().LastID
		if last, ok := firstID(src.stream.Backward(cache.StreamID{}, src.after)); ok && sign == "+" {
			src.after, _ = last.Previous()
		}
	}
	return src, err
}

// fetch reports whether a source has a place in the reply.
func (rd *read) fetch(src *source) (found bool, err error) {
	switch {
	case src.isNew:
		src.first, src.count, err = src.stream.Deliver(rd.group, rd.consumer, rd.count, !rd.noAck)
		return src.count > 0, err
	case rd.grouped:
		_, err = src.stream.AddConsumer(rd.group, rd.consumer)
		return true, err
	}
	from, ok := src.after.Next()
	if ok {
		src.first, ok = firstID(src.stream.Range(from, cache.MaxStreamID()))
	}
	src.count = rd.count
	return ok, nil
}

func xread(grouped bool) router.Handler {
	return func(c *router.Context) error {
		rd := read{grouped: grouped}
		if err := rd.parse(c); err != nil {
			return err
		}
		sources := router.Grow(c.Host(), []source(nil), len(rd.keys))
		for i, key := range rd.keys {
			src, err := rd.open(c, key, rd.ids[i])
			if err != nil {
				return err
			}
			sources = append(sources, src)
		}
		if err := rd.reserveDelivery(c, sources); err != nil {
			return err
		}
		found := 0
		for i := range sources {
			ok, err := rd.fetch(&sources[i])
			if err != nil {
				return err
			}
			if ok {
				sources[found], found = sources[i], found+1
			}
		}
		switch {
		case found > 0:
			return rd.reply(c, sources[:found])
		case rd.blocks:
			return rd.wait(c, sources)
		}
		c.Reply().NullArray()
		return nil
	}
}

func (rd read) wait(c *router.Context, sources []source) error {
	after := router.Grow(c.Host(), []cache.StreamID(nil), len(sources))
	for i := range sources {
		after = append(after, sources[i].after)
	}
	return c.WaitAs(rd.class(after), rd.keys, rd.timeout, func(c *router.Context, key []byte) (err error) {
		i := slices.IndexFunc(rd.keys, func(other []byte) bool { return string(other) == string(key) })
		src := source{key: key, after: after[i], isNew: rd.grouped}
		src.stream, err = c.Cache().Stream(key)
		_, hasGroup := src.stream.Group(rd.group)
		switch {
		case rd.grouped && (err != nil || !src.stream.Exists()):
			return router.Errorf("UNBLOCKED", "the stream key no longer exists")
		case rd.grouped && !hasGroup:
			return router.Errorf("NOGROUP", "the consumer group this client was blocked on no longer exists")
		}
		if found, err := rd.fetch(&src); err != nil || !found {
			return err
		}
		return rd.reply(c, []source{src})
	})
}

// class is the same for reads that wait for the same entries, or else empty.
func (rd *read) class(after []cache.StreamID) string {
	const longest = 1024
	if rd.grouped && len(rd.group) < longest {
		return ">" + string(rd.group)
	}
	var class []byte
	for i, key := range rd.keys {
		if rd.grouped || len(class)+len(key) > longest {
			return ""
		}
		class = append(binary.AppendUvarint(class, uint64(len(key))), key...)
		class = binary.AppendUvarint(binary.AppendUvarint(class, after[i].Ms), after[i].Seq)
	}
	return string(class)
}

func (rd *read) reply(c *router.Context, sources []source) error {
	w := c.Reply()
	if w.RESP3() {
		w.Map(len(sources))
	} else {
		w.Array(len(sources))
	}
	for i := range sources {
		src := &sources[i]
		if !w.RESP3() {
			w.Array(2)
		}
		w.Bulk(src.key)
		if src.isNew || !rd.grouped {
			writeEntries(w, src.stream.Range(src.first, cache.MaxStreamID()), src.count)
		} else if err := rd.redeliver(c, src); err != nil {
			return err
		}
	}
	return nil
}

// redeliver writes the consumer's own pending entries.
func (rd *read) redeliver(c *router.Context, src *source) (err error) {
	w, s := c.Reply(), &src.stream
	w.ArrayFunc(func() (n int) {
		from, ok := src.after.Next()
		for p := range s.Pending(rd.group, rd.consumer, from) {
			if !ok || n == rd.count || err != nil || w.Full() {
				break
			}
			writeEntryAt(w, s, p.ID)
			n++
			if _, exists := firstID(s.Range(p.ID, p.ID)); exists {
				p.DeliveredAt, p.Deliveries = c.Now().UnixMilli(), p.Deliveries+1
				_, err = s.Claim(rd.group, p)
			}
		}
		return n
	})
	return err
}
