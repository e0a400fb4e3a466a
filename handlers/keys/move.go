package keys

import (
	"bytes"
	"cmp"
	"errors"
	"math"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/router"
)

func rename(c *router.Context) error {
	if err := c.Cache().Rename(c.Bytes("key"), c.Bytes("newkey")); err != nil {
		return err
	}
	return c.ReplyOK()
}

func renameNX(c *router.Context) error {
	store, key, newKey := c.Cache(), c.Bytes("key"), c.Bytes("newkey")
	if store.Exists(newKey) && store.Exists(key) {
		return c.ReplyFlag(false)
	}
	if err := store.Rename(key, newKey); err != nil {
		return err
	}
	return c.ReplyFlag(true)
}

func copyFlags(c *router.Context) router.Flag {
	if c.Has("db") {
		return router.CrossesGroups
	}
	return 0
}

func copyKey(c *router.Context) (err error) {
	from, to := c.Cache(), c.Cache()
	for _, target := range c.List("target") { // the last counts, but each must exist
		c.Yield()
		if to, err = otherCache(c, target, nil); err != nil {
			return err
		}
	}
	key, newKey := c.Bytes("source"), c.Bytes("destination")
	if from == to && bytes.Equal(key, newKey) {
		return cache.ErrSameKey
	}
	if !c.Has("replace") && to.Exists(newKey) {
		return c.ReplyFlag(false)
	}
	copied, err := from.Copy(key, to, newKey)
	if err != nil {
		return err
	}
	return c.ReplyFlag(copied)
}

func move(c *router.Context) error {
	to, err := otherCache(c, c.Bytes("target"), nil)
	if err != nil {
		return err
	}
	moved, err := c.Cache().Move(c.Bytes("key"), to)
	if err != nil {
		return err
	}
	return c.ReplyFlag(moved)
}

func swap(c *router.Context) error {
	first, err := otherCache(c, c.Bytes("first"), errors.New("invalid first DB index"))
	if err != nil {
		return err
	}
	second, err := otherCache(c, c.Bytes("second"), errors.New("invalid second DB index"))
	if err != nil {
		return err
	}
	if err := first.Swap(second); err != nil {
		return err
	}
	return c.ReplyOK()
}

// otherCache returns the cache of the group with a name or an index. In the Redis
// dialect, an unknown one that is not a 32-bit integer gets the error that Redis
// gives: invalid, if the command has one of its own.
func otherCache(c *router.Context, word []byte, invalid error) (*cache.Cache, error) {
	g, err := c.FindGroup(string(word))
	if err == nil {
		return g.Cache(), nil
	}
	switch index, _ := router.ParseInt(word); {
	case c.Dialect() != router.RedisDialect:
	case errors.Is(err, groups.ErrNotFound):
		err = cmp.Or(invalid, cache.ErrNotInteger)
	case errors.Is(err, groups.ErrIndex) && (index < math.MinInt32 || index > math.MaxInt32):
		err = cmp.Or(invalid, errors.New("value is out of range, value must between -2147483648 and 2147483647"))
	}
	return nil, err
}
