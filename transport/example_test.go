package transport_test

import (
	"context"
	"fmt"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/transport"
)

func Example() {
	ctx, r := context.Background(), router.New()
	_, err := respmux.Start(ctx, r, respmux.Limits(transport.Limits{Total: -1}))
	fmt.Println("refused:", err != nil)
	// Output:
	// refused: true
}
