package clients

import (
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/redis/rueidis"

	"github.com/respmux/respmux/internal/e2e/testenv"
)

func TestNodeRedisWithItsCache(t *testing.T) { onBoth(t, node(t, "node-redis-cache.mjs")) }

func TestNoValueStaysStaleInRueidisCaches(t *testing.T) {
	const clients, keys, steps = 4, 5, 400
	onBoth(t, func(t *testing.T, addr string) {
		read := func(c rueidis.Client, key int) rueidis.RedisResult {
			return c.DoCache(t.Context(), c.B().Get().Key(strconv.Itoa(key)).Cache(), time.Hour)
		}
		var all []rueidis.Client
		var working sync.WaitGroup
		for id := range clients {
			c, err := rueidis.NewClient(rueidis.ClientOption{InitAddress: []string{addr}})
			if err != nil {
				t.Fatal(err)
			}
			defer c.Close()
			all = append(all, c)
			working.Go(func() {
				for step := range steps {
					read(c, (step+id)%keys)
					if err := c.Do(t.Context(), c.B().Incr().Key(strconv.Itoa(step%keys)).Build()).Error(); err != nil {
						t.Error(err)
					}
				}
			})
		}
		working.Wait()
		for _, c := range all {
			for key := range keys {
				testenv.Await(t, "the last value to be in the client's cache", func() bool {
					result := read(c, key)
					n, _ := result.AsInt64()
					return n == clients*steps/keys && result.IsCacheHit()
				})
			}
		}
	})
}
