package clients

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/rueidis"
)

const (
	binary    = "a\x00\r\n\xff"
	pipelined = 1000
)

// is returns a check of a call's results: is(f())(t, want).
func is[T any](got T, err error) func(t *testing.T, want T) {
	return func(t *testing.T, want T) {
		t.Helper()
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %#v, %v; want %#v", got, err, want)
		}
	}
}

func sorted(names []string, err error) ([]string, error) {
	slices.Sort(names)
	return names, err
}

func TestGoRedis(t *testing.T) {
	onBoth(t, func(t *testing.T, addr string) {
		ctx, c := t.Context(), redis.NewClient(&redis.Options{Addr: addr})
		t.Cleanup(func() { _ = c.Close() })
		is(c.Ping(ctx).Result())(t, "PONG")
		if info, err := c.ClientInfo(ctx).Result(); err != nil || info.Resp != 3 {
			t.Errorf("the handshake did not reach RESP3: %+v, %v", info, err)
		}
		if all, err := c.Command(ctx).Result(); err != nil || all["get"] == nil || !all["get"].ReadOnly {
			t.Errorf("COMMAND does not describe GET: %v", err)
		}

		is(c.Set(ctx, "string", binary, time.Hour).Result())(t, "OK")
		is(c.MGet(ctx, "string", "absent").Result())(t, []any{binary, nil})
		is(c.SetNX(ctx, "string", "other", time.Hour).Result())(t, false)
		is(c.Persist(ctx, "string").Result())(t, true)
		is(c.IncrByFloat(ctx, "float", 1.5).Result())(t, 1.5)
		is(c.SetBit(ctx, "bits", 9, 1).Result())(t, 0)
		is(c.BitCount(ctx, "bits", nil).Result())(t, 1)
		is(c.HSet(ctx, "hash", "a", 1, "b", 2).Result())(t, 2)
		is(c.HGetAll(ctx, "hash").Result())(t, map[string]string{"a": "1", "b": "2"})
		is(c.RPush(ctx, "list", "a", "b", "c").Result())(t, 3)
		is(c.LPopCount(ctx, "list", 2).Result())(t, []string{"a", "b"})
		is(c.SAdd(ctx, "set", "a", "b").Result())(t, 2)
		is(sorted(c.SMembers(ctx, "set").Result()))(t, []string{"a", "b"})
		scored := []redis.Z{{Score: 1.5, Member: "a"}, {Score: math.Inf(1), Member: "b"}}
		is(c.ZAdd(ctx, "zset", scored...).Result())(t, 2)
		is(c.ZRangeWithScores(ctx, "zset", 0, -1).Result())(t, scored)
		if err := c.Get(ctx, "absent").Err(); !errors.Is(err, redis.Nil) {
			t.Errorf("GET of an absent key: %v", err)
		}
		if err := c.Get(ctx, "hash").Err(); !redis.HasErrorPrefix(err, "WRONGTYPE") {
			t.Errorf("GET of a hash: %v", err)
		}

		pipe := c.Pipeline()
		var counts []*redis.IntCmd
		for i := range pipelined {
			counts = append(counts, pipe.Incr(ctx, "counter"))
			pipe.Set(ctx, fmt.Sprint("key:", i), i, 0)
		}
		if _, err := pipe.Exec(ctx); err != nil {
			t.Fatal(err)
		}
		for i, count := range counts {
			is(count.Result())(t, int64(i+1))
		}
		found, keys := map[string]bool{}, c.Scan(ctx, 0, "key:*", 0).Iterator()
		for key := range keys.Vals(ctx) {
			found[key] = true
		}
		is(len(found), keys.Err())(t, pipelined)
	})
}

func TestRueidis(t *testing.T) {
	onBoth(t, func(t *testing.T, addr string) {
		c, err := rueidis.NewClient(rueidis.ClientOption{InitAddress: []string{addr}})
		if err != nil {
			t.Fatal(err)
		}
		defer c.Close()
		do := func(cmd rueidis.Completed) *rueidis.RedisResult {
			result := c.Do(t.Context(), cmd)
			return &result
		}
		is(do(c.B().Ping().Build()).ToString())(t, "PONG")
		is(do(c.B().Set().Key("string").Value(binary).Ex(time.Hour).Build()).ToString())(t, "OK")
		is(do(c.B().Get().Key("string").Build()).ToString())(t, binary)
		is(do(c.B().Persist().Key("string").Build()).AsBool())(t, true)
		is(do(c.B().Setbit().Key("bits").Offset(9).Value(1).Build()).ToInt64())(t, 0)
		is(do(c.B().Hset().Key("hash").FieldValue().FieldValue("a", "1").Build()).ToInt64())(t, 1)
		is(do(c.B().Hgetall().Key("hash").Build()).AsStrMap())(t, map[string]string{"a": "1"})
		is(do(c.B().Rpush().Key("list").Element("a", "b").Build()).ToInt64())(t, 2)
		is(do(c.B().Lrange().Key("list").Start(0).Stop(-1).Build()).AsStrSlice())(t, []string{"a", "b"})
		is(do(c.B().Sadd().Key("set").Member("a", "b").Build()).ToInt64())(t, 2)
		is(sorted(do(c.B().Smembers().Key("set").Build()).AsStrSlice()))(t, []string{"a", "b"})
		is(do(c.B().Zadd().Key("zset").ScoreMember().ScoreMember(1.5, "a").Build()).ToInt64())(t, 1)
		is(do(c.B().Zscore().Key("zset").Member("a").Build()).ToFloat64())(t, 1.5)
		is(do(c.B().Zpopmin().Key("zset").Count(2).Build()).AsZScores())(t, []rueidis.ZScore{{Member: "a", Score: 1.5}})
		if err := do(c.B().Get().Key("absent").Build()).Error(); !rueidis.IsRedisNil(err) {
			t.Errorf("GET of an absent key: %v", err)
		}

		var batch rueidis.Commands
		for range pipelined {
			batch = append(batch, c.B().Incr().Key("counter").Build())
		}
		for i, result := range c.DoMulti(t.Context(), batch...) {
			is(result.ToInt64())(t, int64(i+1))
		}
		is(do(c.B().Get().Key("counter").Build()).ToString())(t, strconv.Itoa(pipelined))
	})
}
