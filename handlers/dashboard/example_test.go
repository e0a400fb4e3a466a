package dashboard_test

import (
	"context"
	"fmt"
	"net/http"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/handlers/dashboard"
	"github.com/respmux/respmux/handlers/server"
	"github.com/respmux/respmux/router"
)

func Example() {
	ctx, r, d := context.Background(), router.New(), dashboard.Plugin(dashboard.Options{Addr: "127.0.0.1:0"})
	r.Install(server.Plugin(), d)
	srv, err := respmux.Start(ctx, r)
	if err != nil {
		panic(err)
	}
	defer func() { _ = srv.Close() }()
	res, err := http.Get("http://" + d.Addr().String() + "/healthz")
	if err != nil {
		panic(err)
	}
	defer res.Body.Close()
	fmt.Println(res.Status)
	// Output:
	// 200 OK
}
