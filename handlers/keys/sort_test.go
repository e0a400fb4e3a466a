package keys_test

import (
	"bytes"
	"testing"

	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

func TestSortReadsOnlyPermittedKeys(t *testing.T) {
	routertest.Transcripts(t, "testdata/rights/sort.txt", func() *router.Router {
		r := router.New()
		r.Install(handlers.Standard()...)
		r.Handle("hide :prefix", func(c *router.Context) error {
			prefix := bytes.Clone(c.Bytes("prefix"))
			c.Conn().SetUser("limited", &router.Rights{Key: func(key []byte, _ bool) bool { return !bytes.HasPrefix(key, prefix) }})
			return c.ReplyOK()
		})
		return r
	})
}
