package keys

import (
	"errors"
	"math"
	"time"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/handlers/internal/rdb"
	"github.com/respmux/respmux/router"
)

func installDump(r *router.Router) {
	router.AddType(r, "idle", upTo(math.MaxInt64, "Invalid IDLETIME value, must be >= 0"))
	router.AddType(r, "uses", upTo(math.MaxUint8, "Invalid FREQ value, must be >= 0 and <= 255"))
	r.Handle("dump :group :key<key>", dump, router.Summary("Serialise a key's value, for RESTORE here or in Redis."))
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

func dump(c *router.Context) error {
	store, key := c.Cache(), c.Bytes("key")
	if !c.Conn().NoTouch() && !store.Touch(key) || !store.Exists(key) {
		return c.ReplyNull()
	}
	it, _ := store.Peek(key)
	return c.ReplyBulk(rdb.Dump(c.Host(), it))
}

func restore(c *router.Context) error {
	store, key, ttl := c.Cache(), c.Bytes("key"), c.Int("ttl")
	now := store.Pool().Now()
	switch {
	case !c.Has("replace") && store.Exists(key):
		return router.Errorf("BUSYKEY", "Target key name already exists.")
	case ttl < 0:
		return errors.New("Invalid TTL value, must be >= 0")
	}
	value, err := rdb.Parse(c.Host(), c.Bytes("payload"))
	if err != nil {
		return payloadError(c, err)
	}
	value.ExpiresAt = ttl
	if ttl > 0 && !c.Has("absttl") {
		if ttl > math.MaxInt64-now {
			return errors.New("invalid expire time in 'restore' command")
		}
		value.ExpiresAt += now
	}
	value.Idle = time.Duration(min(c.Int("seconds"), math.MaxInt32)) * time.Second
	value.Frequency, value.HasFrequency = uint8(c.Int("frequency")), c.Has("frequency")

	if ttl > 0 && value.ExpiresAt <= now && store.Pool().Mode() == cache.Active {
		store.Delete(key)
	} else if err := store.Store(key, value, "restore"); err != nil {
		return err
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
