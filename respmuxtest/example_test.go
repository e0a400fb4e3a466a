package respmuxtest_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/respmux/respmux/respmuxtest"
)

func Example() {
	testing.Benchmark(func(t *testing.B) { // in a test, t is its *testing.T
		s := respmuxtest.Run(t)
		s.Do("set", "token", "abc", "ex", "3600") // or connect any client to s.Addr()
		s.FastForward(2 * time.Hour)
		_, ok := s.Get("token")
		fmt.Println("still there:", ok)
		t.SkipNow() // so that it runs once
	})
	// Output:
	// still there: false
}
