package keys

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers/internal/rdb"
	"github.com/respmux/respmux/router"
)

func installDump(r *router.Router) {
	router.AddType(r, "idle", upTo(math.MaxInt64, "Invalid IDLETIME value, must be >= 0"))
	router.AddType(r, "uses", upTo(math.MaxUint8, "Invalid FREQ value, must be >= 0 and <= 255"))
	r.Handle("dump :group :key<key>", unsentDumps{}.dump, router.Summary("Serialise a key's value, for RESTORE here or in Redis."))
	r.Handle("restore :group :key<key> :ttl<int> :payload [replace] [absttl] [idletime :seconds<idle>|freq :frequency<uses>]",
		restore, router.Writes(), router.Categories("dangerous"), router.Summary("Store a value that DUMP serialised."))
}

func upTo(most int64, complaint string) func([]byte) (int64, error) {
	return func(word []byte) (int64, error) {
		n, err := router.ParseInt(word)
		if err == nil && (n < 0 || n > most) {
			return 0, errors.New(complaint)
		}
		return n, err
	}
}

// unsentDumps has, for each group, the bytes of the temporary files that clients have yet to read.
type unsentDumps map[*groups.Group]int64

func (u unsentDumps) dump(c *router.Context) error {
	store, key := c.Cache(), c.Bytes("key")
	if !c.Conn().NoTouch() && !store.Touch(key) || !store.Exists(key) {
		return c.ReplyNull()
	}
	it, _ := store.Peek(key)
	payload, err := rdb.Dump(c.Host(), it, "", c.Conn())
	if err != nil {
		return err
	}
	if payload.InFile() && c.CanWait() {
		return u.send(c, payload)
	}
	defer payload.Close()
	if short := payload.Bytes(); short != nil {
		return c.ReplyBulk(short)
	}
	// The reply will be in memory whole, so it is refused now if the client may not hold that much.
	if err := c.Conn().Reserve(int(payload.Size())); err != nil {
		return err
	}
	c.Conn().Charge(-int(payload.Size()))
	return c.Reply().BulkFrom(payload.Reader(), payload.Size())
}

// send replies from a file, at the client's pace. A group may have one such file, or as many bytes of
// them as it has data. Further ones are charged like memory, so that no client can fill the disk.
func (u unsentDumps) send(c *router.Context, payload *rdb.Payload) error {
	h, conn, g, size, charged := c.Host(), c.Conn(), c.Group(), payload.Size(), 0
	if u[g] > 0 && u[g]+size > g.Cache().Stats().Bytes {
		if err := conn.Reserve(int(size)); err != nil {
			payload.Close()
			return err
		}
		charged = int(size)
	}
	u[g] += size
	end := func() {
		payload.Close()
		conn.Charge(-charged)
		u[g] -= size
		if u[g] == 0 {
			delete(u, g)
		}
	}
	reader := payload.Reader()
	err := c.Stream(func(_ context.Context, w *router.Writer) error {
		defer h.Post(end)
		return w.BulkFrom(reader, size)
	})
	if err != nil {
		end()
	}
	return err
}

// overdraftSlack is how much larger than its payload a value may be, and still overdraw its group.
const overdraftSlack = 64 << 10

func restore(c *router.Context) error {
	store, key, ttl, payload := c.Cache(), c.Bytes("key"), c.Int("ttl"), c.Bytes("payload")
	now := store.Pool().Now()
	switch {
	case !c.Has("replace") && store.Exists(key):
		return router.Errorf("BUSYKEY", "Target key name already exists.")
	case ttl < 0:
		return errors.New("Invalid TTL value, must be >= 0")
	case ttl > 0 && !c.Has("absttl"):
		if ttl > math.MaxInt64-now {
			return errors.New("invalid expire time in 'restore' command")
		}
		ttl += now
	}
	r := rdb.Restoration{Host: c.Host(), Cache: store, Key: key, Event: "restore", Attributes: cache.Value{
		ExpiresAt: ttl, Idle: time.Duration(min(c.Int("seconds"), math.MaxInt32)) * time.Second,
		Frequency: uint8(c.Int("frequency")), HasFrequency: c.Has("frequency"),
	}}
	if store.Pool().Mode() == cache.Active { // what a primary or a log has accepted is never refused
		// A transaction or a script is let in on the size of its words, so a RESTORE overdraws by no more than that.
		r.Most = max(store.Room(key), int64(len(payload))+overdraftSlack)
		r.Reserve, r.CheckOnly = c.Reserve, ttl > 0 && ttl <= now
	}
	if err := r.From(payload); err != nil {
		return payloadError(c, err)
	}
	if r.CheckOnly {
		store.Delete(key)
	}
	return c.ReplyOK()
}

// payloadError gives damage the text that Redis gives it, and in the group dialect
// the cause as well.
func payloadError(c *router.Context, err error) error {
	switch _, damaged := errors.AsType[*rdb.Error](err); {
	case !damaged:
		return err
	case c.Dialect() == router.RedisDialect:
		return errors.New("Bad data format")
	}
	return router.Errorf("ERR", "Bad data format: %v", err)
}
