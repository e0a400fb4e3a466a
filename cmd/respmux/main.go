// Respmux is a cache server that speaks the Redis protocol.
package main

import (
	"github.com/respmux/respmux/cli"
	"github.com/respmux/respmux/cli/clustercmd"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/handlers/script"
	"github.com/respmux/respmux/router"
)

func main() {
	r := router.New()
	r.Install(handlers.Standard()...)
	r.Install(script.Plugin(script.Options{}))
	cli.MainWith(r, clustercmd.Extension())
}
