package middleware_test

import (
	"context"
	"fmt"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/handlers/str"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/middleware"
)

func Example() {
	ctx, r := context.Background(), router.New()
	r.Use(middleware.LimitGroups(middleware.Rate{PerSecond: 0.001, Burst: 1}))
	r.Install(str.Plugin())
	srv, err := respmux.Start(ctx, r)
	if err != nil {
		panic(err)
	}
	defer func() { _ = srv.Close() }()
	for range 2 {
		_, err := srv.Do(ctx, "get", "default", "k")
		fmt.Println("refused:", err != nil)
	}
	// Output:
	// refused: false
	// refused: true
}
