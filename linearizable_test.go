package respmux_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/redis/go-redis/v9"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/internal/e2e/testenv/standard"
	"github.com/respmux/respmux/router"
)

// The model is two counters, a and b.
type counters [2]int64

type operation struct {
	kind string
	key  int
	n    int64
}

type outcome struct {
	seen    counters
	aborted bool
}

var keyNames = [2]string{"a", "b"}

func applyToModel(state counters, op operation, out outcome) (ok bool, next counters) {
	next = state
	switch op.kind {
	case "get":
		return out.seen[op.key] == state[op.key], state
	case "set":
		next[op.key] = op.n
		return true, next
	case "mget":
		return out.seen == state, state
	case "transfer":
		next[op.key] -= op.n
		next[1-op.key] += op.n
		return out.seen == next, next
	}
	if out.aborted { // "swap", under WATCH
		return true, state
	}
	return out.seen == state, counters{state[1], state[0]}
}

func perform(ctx context.Context, client *redis.Client, op operation) (out outcome, err error) {
	readBoth := func(c redis.Cmdable) error {
		values, err := c.MGet(ctx, "a", "b").Result()
		for i, v := range values {
			out.seen[i], _ = strconv.ParseInt(v.(string), 10, 64)
		}
		return err
	}
	switch op.kind {
	case "get":
		out.seen[op.key], err = client.Get(ctx, keyNames[op.key]).Int64()
	case "set":
		err = client.Set(ctx, keyNames[op.key], op.n, 0).Err()
	case "mget":
		err = readBoth(client)
	case "transfer":
		tx := client.TxPipeline()
		from, to := tx.DecrBy(ctx, keyNames[op.key], op.n), tx.IncrBy(ctx, keyNames[1-op.key], op.n)
		_, err = tx.Exec(ctx)
		out.seen[op.key], out.seen[1-op.key] = from.Val(), to.Val()
	case "swap":
		err = client.Watch(ctx, func(tx *redis.Tx) error {
			if err := readBoth(tx); err != nil {
				return err
			}
			_, err := tx.TxPipelined(ctx, func(p redis.Pipeliner) error {
				p.Set(ctx, "a", out.seen[1], 0)
				return p.Set(ctx, "b", out.seen[0], 0).Err()
			})
			return err
		}, "a", "b")
		out.aborted = errors.Is(err, redis.TxFailedErr)
		if out.aborted {
			err = nil
		}
	}
	return out, err
}

func TestConcurrentHistoriesAreLinearizable(t *testing.T) {
	const clients, operations = 5, 300
	srv, _ := serve(t, standard.Router(), respmux.ListenRedis(anyPort), respmux.Reactors(3))
	if _, err := srv.Do(t.Context(), "mset", "default", "a", "0", "b", "0"); err != nil {
		t.Fatal(err)
	}
	history, start := make([]porcupine.Operation, clients*operations), time.Now()
	var wg sync.WaitGroup
	for id := range clients {
		client := redis.NewClient(&redis.Options{Addr: srv.Addr(router.RedisDialect).String(), MaxRetries: -1, ReadTimeout: time.Minute})
		t.Cleanup(func() { _ = client.Close() })
		wg.Go(func() {
			rng := rand.New(rand.NewPCG(uint64(id), 0))
			for i := range operations {
				op := operation{[]string{"get", "set", "mget", "transfer", "swap"}[rng.IntN(5)], rng.IntN(2), 1 + rng.Int64N(1e6)}
				call := int64(time.Since(start))
				out, err := perform(t.Context(), client, op)
				if err != nil {
					t.Error(err)
				}
				history[id*operations+i] = porcupine.Operation{ClientId: id, Input: op, Output: out, Call: call, Return: int64(time.Since(start))}
			}
		})
	}
	wg.Wait()

	model := porcupine.Model{
		Init: func() any { return counters{} },
		Step: func(state, op, out any) (bool, any) {
			return applyToModel(state.(counters), op.(operation), out.(outcome))
		},
	}
	if !porcupine.CheckOperations(model, history) {
		t.Fatal("the history is not linearizable")
	}
	history[0].Input, history[0].Output = operation{kind: "get"}, outcome{seen: counters{1 << 60}}
	if porcupine.CheckOperations(model, history) {
		t.Error("the check passed a read of a value that nobody wrote")
	}
}
