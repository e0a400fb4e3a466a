package clustercmd_test

import (
	"github.com/respmux/respmux/cli"
	"github.com/respmux/respmux/cli/clustercmd"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/router"
)

// This is the whole of a program whose servers can form a cluster.
func Example() {
	r := router.New()
	r.Install(handlers.Standard()...)
	cli.MainWith(r, clustercmd.Extension())
}
