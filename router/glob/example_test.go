package glob_test

import (
	"fmt"

	"github.com/respmux/respmux/router/glob"
)

func Example() {
	fmt.Println(glob.Match("user:[0-9]*", "user:7:name"), glob.Match("user:?", "user:42"))
	// Output:
	// true false
}
