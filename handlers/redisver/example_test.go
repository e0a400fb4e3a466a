package redisver_test

import (
	"fmt"

	"github.com/respmux/respmux/handlers/redisver"
)

func Example() {
	fmt.Println(redisver.Version())
	// Output:
	// 7.4.1
}
