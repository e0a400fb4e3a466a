package zset_test

import (
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv/standard"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

func TestTranscripts(t *testing.T) { standard.Transcripts(t) }

func TestBlockingPopTimesOutAtOnceWhereItCannotWait(t *testing.T) {
	r := standard.Router()
	r.Handle("nested :group", func(c *router.Context) error {
		reply, err := c.Call("bzpopmin", "absent", "0")
		if err != nil {
			return err
		}
		return c.ReplyFlag(reply.IsNull())
	}, router.Writes())
	routertest.New(t, r).Expect("nested default", "1")
}
