package str

import "github.com/respmux/respmux/router"

func get(c *router.Context) error {
	g := c.Group()
	if g.HasLoader() {
		return c.Load(c.Keys(), replyLoaded)
	}
	value, ok, err := g.Cache().Get(c.Bytes("key"))
	if err != nil {
		return err
	}
	if !ok {
		return c.ReplyNull()
	}
	return c.ReplyBulk(value)
}

func mget(c *router.Context) error {
	w, store, keys := c.Reply(), c.Cache(), c.List("keys")
	if c.Group().HasLoader() {
		return c.Load(keys, func(c *router.Context, values [][]byte) error {
			c.Reply().Array(len(values))
			return replyLoaded(c, values)
		})
	}
	w.Array(len(keys))
	for _, key := range keys {
		if value, ok, _ := store.View(key); ok { // another type counts as absent
			w.Bulk(value)
		} else {
			w.Null()
		}
	}
	return nil
}

func replyLoaded(c *router.Context, values [][]byte) error {
	for _, value := range values {
		if value == nil {
			c.Reply().Null()
		} else {
			c.Reply().Bulk(value)
		}
	}
	return nil
}

// replyOld replies with the value of a key that the command goes on to change.
// Should that fail, its error replaces the reply.
func replyOld(c *router.Context, key []byte) (present bool, err error) {
	value, present, err := c.Cache().View(key)
	if !present {
		c.Reply().Null()
		return false, err
	}
	if err := c.Reserve(len(value)); err != nil {
		return true, err
	}
	return true, c.ReplyBulk(value)
}

func getDel(c *router.Context) error {
	key := c.Bytes("key")
	_, err := replyOld(c, key)
	if err == nil {
		c.Cache().Delete(key) // even if it is absent, to overrule a load
	}
	return err
}

func getEx(c *router.Context) error {
	key := c.Bytes("key")
	if present, err := replyOld(c, key); !present || err != nil || c.Reply().Full() {
		return err
	}
	switch at, err := readExpiry(c); {
	case err != nil:
		return err
	case at != 0:
		c.Cache().ExpireAt(key, at)
	case c.Has("persist"):
		c.Cache().Persist(key)
	}
	return nil
}
