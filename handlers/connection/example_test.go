package connection_test

import (
	"context"
	"fmt"
	"strings"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/handlers/connection"
	"github.com/respmux/respmux/router"
)

func Example() {
	ctx, r := context.Background(), router.New()
	r.Install(connection.Plugin())
	srv, err := respmux.Start(ctx, r)
	if err != nil {
		panic(err)
	}
	defer func() { _ = srv.Close() }()
	for _, line := range []string{"ping", "echo hello"} {
		reply, _ := srv.Do(ctx, strings.Fields(line)...)
		fmt.Println(reply)
	}
	// Output:
	// PONG
	// "hello"
}
