package cache_test

import (
	"fmt"

	"github.com/respmux/respmux/cache"
)

func Example() {
	pool := cache.NewPool()
	defer pool.Close()
	c, err := pool.New(cache.Config{MaxBytes: 1 << 20})
	if err != nil {
		panic(err)
	}
	jobs, _ := c.List([]byte("jobs"))
	_, _ = jobs.Push(cache.Right, []byte("first"), []byte("second"))
	job, _ := jobs.Pop(cache.Left)
	fmt.Printf("%s, and %d more\n", job, jobs.Len())
	pool.Settle() // which ends the life of job
	// Output:
	// first, and 1 more
}
