package list_test

import (
	"testing"

	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

func newRouter() *router.Router {
	r := router.New()
	r.Install(handlers.Standard()...)
	// nested runs a command where it cannot wait, as a transaction does.
	r.Handle("nested *words", func(c *router.Context) error {
		var words []string
		for _, word := range c.List("words") {
			words = append(words, string(word))
		}
		reply, err := c.Call(words...)
		if err == nil {
			c.Reply().Value(reply)
		}
		return err
	}, router.Flags(router.Runner), router.Writes())
	return r
}

func TestTranscripts(t *testing.T) { routertest.Transcripts(t, "testdata/*.txt", newRouter) }
