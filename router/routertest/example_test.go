package routertest_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

func Example() {
	testing.Benchmark(func(t *testing.B) { // in a test, t is its *testing.T
		r := router.New()
		r.Install(handlers.Standard()...)
		s := routertest.New(t, r, routertest.Strict())
		s.Expect("set default token abc ex 60", "OK")
		s.Advance(45 * time.Second)
		fmt.Println(s.Do("ttl", "default", "token"))
		t.SkipNow() // so that it runs once
	})
	// Output:
	// 15
}
