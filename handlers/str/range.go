package str

import (
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/args"
)

func strLen(c *router.Context) error {
	value, _, err := c.Cache().View(c.Bytes("key"))
	if err != nil {
		return err
	}
	return c.ReplyInt(int64(len(value)))
}

func appendTo(c *router.Context) error {
	length, err := c.Cache().Append(c.Bytes("key"), c.Bytes("value"))
	if err != nil {
		return err
	}
	return c.ReplyInt(int64(length))
}

func getRange(c *router.Context) error {
	value, _, err := c.Cache().View(c.Bytes("key"))
	if err != nil {
		return err
	}
	first, last := c.Int("start"), c.Int("end")
	if last < first && first < 0 {
		return c.ReplyBulk(nil)
	}
	start, end := args.StringSpan(first, last, int64(len(value)))
	return c.ReplyBulk(value[start:end])
}

func setRange(c *router.Context) error {
	length, err := c.Cache().SetRange(c.Bytes("key"), int(c.Int("offset")), c.Bytes("value"))
	if err != nil {
		return err
	}
	return c.ReplyInt(int64(length))
}
