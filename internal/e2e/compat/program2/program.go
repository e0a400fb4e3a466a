// Package program2 is a server written against the API of the second release, as a
// third party would write it. It imports only public packages, and is frozen: if it
// stops compiling or passing its tests, the change that did so is what has to be fixed.
package program2

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/cli"
	"github.com/respmux/respmux/cli/clustercmd"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/handlers/script"
	"github.com/respmux/respmux/router"
)

// Main runs respmux's command line, with the cluster's, around the program's router. A
// server prints "serving" and the address of the Redis dialect once it has started.
func Main() {
	r := newRouter()
	r.Install(announcer{})
	cli.MainWith(r, clustercmd.Extension())
}

func newRouter() *router.Router {
	r := router.New()
	r.Install(handlers.Standard()...)
	r.Install(script.Plugin(script.Options{}), router.PluginFunc(install))
	return r
}

type announcer struct{}

func (announcer) Install(*router.Router) {}

func (announcer) Start(h *router.Host) error {
	h.Post(func() { fmt.Println("serving", h.Addr(router.RedisDialect)) })
	return nil
}

// meters is a value type whose form has changed. Version 0 stored a number in decimal, and
// version 2 stores it in eight bytes. Neither can be taken for the other without the version.
var meters = &cache.ValueType[int64]{
	Name:          "meter",
	Version:       2,
	Size:          func(int64) int { return 8 },
	Encode:        encodeNumber,
	DecodeVersion: decodeNumber,
	ApplyVersion: func(total int64, version int, patch []byte) (int64, error) {
		n, err := decodeNumber(version, patch)
		return total + n, err
	},
}

func encodeNumber(dst []byte, n int64) []byte { return binary.BigEndian.AppendUint64(dst, uint64(n)) }

func decodeNumber(version int, data []byte) (int64, error) {
	switch {
	case version == 0:
		return strconv.ParseInt(string(data), 10, 64)
	case version == 2 && len(data) == 8:
		return int64(binary.BigEndian.Uint64(data)), nil
	}
	return 0, fmt.Errorf("%d bytes are no meter of version %d", len(data), version)
}

// install adds the type, and routes that use what the second release added.
func install(r *router.Router) {
	r.AddValueType(meters)
	r.Handle("meter.add :group :key<key> :amount<int>", addToMeter, router.Writes())
	r.Handle("meter.get :group :key<key>", getMeter)
	r.Handle("visit :group :log<key> :seen<key> :who", visit, router.Writes())
	r.Handle("triangle :group :n<int>", triangle, router.Yields())
	r.Handle("recite :text", recite)

	shouts := &router.Batch[*string]{
		Work: func(_ context.Context, texts []*string) error {
			for _, text := range texts {
				*text = strings.ToUpper(*text)
			}
			return nil
		},
		Reply: func(c *router.Context, text *string) error { return c.ReplyString(*text) },
	}
	r.Handle("shout :text", func(c *router.Context) error {
		text := c.String("text")
		return shouts.Defer(c, &text)
	}, router.Overlaps())

	r.OnRemove("watched:", func(h *router.Host, removed cache.Removal) {
		if removed.Cause == cache.Deleted {
			if err := removed.Cache.Set([]byte("last-deleted"), removed.Key); err != nil {
				h.Logger().Warn(err.Error())
			}
		}
	})
}

func addToMeter(c *router.Context) error {
	key, amount := c.Bytes("key"), c.Int("amount")
	err := meters.Patch(c.Cache(), key, encodeNumber(nil, amount))
	if errors.Is(err, cache.ErrNoSuchKey) {
		err = meters.Set(c.Cache(), key, amount)
	}
	if err != nil {
		return err
	}
	return c.ReplyOK()
}

func getMeter(c *router.Context) error {
	total, ok, err := meters.Get(c.Cache(), c.Bytes("key"))
	if err != nil {
		return err
	}
	if !ok {
		return c.ReplyNull()
	}
	return c.ReplyInt(total)
}

// visit adds an entry to a stream, and a field that expires in the year 2100 to a hash.
func visit(c *router.Context) error {
	log, err := c.Cache().Stream(c.Bytes("log"))
	if err != nil {
		return err
	}
	if _, err := log.Add([]byte("who"), c.Bytes("who")); err != nil {
		return err
	}
	length := log.Info().Len
	if _, err := c.Call("hset", c.String("seen"), c.String("who"), "yes"); err != nil {
		return err
	}
	seen, err := c.Cache().Hash(c.Bytes("seen"))
	if err != nil {
		return err
	}
	if err := seen.ExpireFields(time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC).UnixMilli(), c.Bytes("who")); err != nil {
		return err
	}
	return c.ReplyInt(int64(length))
}

// triangle adds up the numbers to n, in a loop that can be parked.
func triangle(c *router.Context) error {
	var sum int64
	for i := range c.Int("n") + 1 {
		sum += i
		c.Yield()
	}
	return c.ReplyInt(sum)
}

func recite(c *router.Context) error {
	text := c.String("text")
	return c.Stream(func(_ context.Context, w *router.Writer) error {
		return w.BulkFrom(strings.NewReader(text), int64(len(text)))
	})
}
