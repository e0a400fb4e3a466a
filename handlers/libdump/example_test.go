package libdump_test

import (
	"fmt"

	"github.com/respmux/respmux/handlers/libdump"
)

func Example() {
	_, err := libdump.Decode([]byte("no payload"))
	fmt.Println(err != nil)
	// Output:
	// true
}
