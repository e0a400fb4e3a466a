package cli_test

import (
	"github.com/respmux/respmux/cli"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/router"
)

func Example() {
	r := router.New()
	r.Install(handlers.Standard()...)
	r.Handle("hello world", func(c *router.Context) error { return c.ReplyOK() })
	cli.Main(r) // the program now has serve, cli, routes and the rest
}
