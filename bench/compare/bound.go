package main

// This file has tenants take all the memory that they can, and measures the server's resident set.

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/respmux/respmux/bench/internal/load"
	"github.com/respmux/respmux/bench/internal/peer"
	"github.com/respmux/respmux/bench/internal/report"
)

const (
	boundTenants = 8
	boundBudget  = 32 * megabyte // of each tenant
	boundClients = 128 * megabyte
	boundTotal   = boundTenants*boundBudget + boundClients
)

// A greed is one way to make the server hold memory. Its commands may be refused, and its clients cut.
type greed struct {
	name string
	take func(t *greedyTenant)
}

func greeds() []greed {
	const fillSet = "for i = 1, 400 do local m = {} for j = 1, 1000 do m[j] = 'm' .. i .. ':' .. j end redis.call('sadd', 'set', unpack(m)) end"
	eval := func(script string) func(*greedyTenant) { return func(t *greedyTenant) { t.try("EVAL", script, "0") } }
	return []greed{
		{"Lua strings", eval("local t = {} for i = 1, 200 do t[i] = string.rep('x', 1e6) .. i end")},
		{"Lua tables", eval("local t = {} for i = 1, 2e6 do t[i] = {i} end")},
		{"cached scripts", func(t *greedyTenant) {
			t.try("SCRIPT", "LOAD", fmt.Sprintf("return %d%s", rand.Int(), strings.Repeat(", {1}", 50)+" --"+noise(100<<10)))
		}},
		{"scripts that write", eval("for i = 1, 200 do redis.call('setrange', 'grown' .. i, 1e6, 'x') end")},
		{"scripts that write and delete", eval("for i = 1, 8 do redis.call('setrange', 'gone', 25e6, 'x') redis.call('del', 'gone') end")},
		{"unread replies", func(t *greedyTenant) {
			t.try("SET", "value", noise(4*megabyte))
			t.abandon([]string{"GET", "value"}, []string{"GETRANGE", "value", strconv.Itoa(rand.IntN(1000)), "-1"})
		}},
		{"a value named many times", func(t *greedyTenant) {
			t.try("SET", "short", noise(100<<10))
			t.abandon(append([]string{"MGET"}, slices.Repeat([]string{"short"}, 1000)...))
		}},
		{"unread messages", func(t *greedyTenant) {
			t.abandon([]string{"SUBSCRIBE", t.name})
			t.try("PUBLISH", t.name, noise(megabyte))
		}},
		{"open transactions", func(t *greedyTenant) {
			t.abandon(append([][]string{{"MULTI"}}, slices.Repeat([][]string{{"SET", "queued", noise(megabyte)}}, 8)...)...)
		}},
		{"unions and sorts", func(t *greedyTenant) {
			if n, _ := t.try("SCARD", "set"); n != "400000" {
				t.try("EVAL", fillSet, "0")
			}
			t.try("ZUNION", "3", "set", "set", "set")
			t.try("SORT", "set", "ALPHA", "LIMIT", "0", "1")
		}},
	}
}

// noise returns text that neither compresses nor repeats.
func noise(n int) string {
	b := make([]byte, n)
	for i, bits := 0, uint64(0); i < n; i, bits = i+1, bits>>4 {
		if i%16 == 0 {
			bits = rand.Uint64()
		}
		b[i] = 'a' + byte(bits&15)
	}
	return string(b)
}

// A greedyTenant is an isolated group on respmux, and a database on Redis.
type greedyTenant struct {
	name      string
	addr      string
	login     []string
	client    *load.Client
	abandoned []*load.Client
	answers   *atomic.Int64
}

func (t *greedyTenant) connect() *load.Client {
	c, err := load.Dial(t.addr)
	if err != nil {
		return nil
	}
	if _, err := c.Do(t.login...); err != nil {
		c.Close()
		return nil
	}
	return c
}

// try runs a command, and counts it if it is answered or refused for lack of memory.
func (t *greedyTenant) try(words ...string) (reply string, ok bool) {
	if t.client == nil {
		t.client = t.connect()
		if t.client == nil {
			return "", false
		}
	}
	reply, err := t.client.Do(words...)
	if err == nil || strings.Contains(err.Error(), "OOM") {
		t.answers.Add(1)
	} else {
		t.client.Close()
		t.client = nil
	}
	return reply, err == nil
}

// abandon sends commands on a new connection, which stays open and never reads.
func (t *greedyTenant) abandon(commands ...[]string) {
	const most = 100
	c := t.connect()
	if c == nil {
		return
	}
	t.answers.Add(1)
	t.abandoned = append(t.abandoned, c)
	if len(t.abandoned) > most {
		t.abandoned[0].Close()
		t.abandoned = t.abandoned[1:]
	}
	for _, words := range commands {
		if c.Send(words...) != nil {
			return
		}
	}
}

func (t *greedyTenant) close() {
	for _, c := range append(t.abandoned, t.client) {
		if c != nil {
			c.Close()
		}
	}
}

func bound(s settings) (experiments []experiment) {
	all := greeds()
	for _, g := range all {
		experiments = append(experiments, boundBy(s, g))
	}
	return append(experiments, boundBy(s, greed{"all of these at random", func(t *greedyTenant) { all[rand.IntN(len(all))].take(t) }}))
}

func boundBy(s settings, g greed) experiment {
	const statedOverhead = boundTotal/4 + 64*megabyte
	rows := []report.Row{
		newRow(g.name+", peak", "MB", between(0, (boundTotal+statedOverhead)/megabyte)),
		newRow(g.name+", 5 s after FLUSHALL", "MB", between(0, 64)),
	}
	return experiment{rows, besideRedis(), func(ctx context.Context, idle *peer.Server) ([]report.Sample, error) {
		srv, err := idle.Another(ctx, "--maxmemory", strconv.Itoa(boundTenants*boundBudget), "--maxmemory-clients", strconv.Itoa(boundClients))
		if err != nil {
			return nil, err
		}
		defer srv.Stop()
		tenants, err := addGreedyTenants(srv)
		if err != nil {
			return nil, err
		}
		var running sync.WaitGroup
		end := time.Now().Add(s.duration(8 * time.Second))
		for _, t := range tenants {
			running.Go(func() {
				for time.Now().Before(end) && ctx.Err() == nil {
					g.take(t)
				}
			})
		}
		running.Wait()
		if tenants[0].answers.Load() < boundTenants {
			return nil, errors.New("the tenants were hardly served")
		}
		for _, t := range tenants {
			t.try("SCRIPT", "FLUSH")
			t.close()
		}
		if err := errors.Join(srv.Expect("OK", "FLUSHALL"), pause(ctx, 5*time.Second)); err != nil {
			return nil, err
		}
		usage, err := srv.Usage()
		return []report.Sample{{Value: float64(usage.Peak) / megabyte}, {Value: float64(usage.Resident) / megabyte}}, err
	}}
}

// addGreedyTenants makes the tenants, and fills their budgets.
func addGreedyTenants(srv *peer.Server) (tenants []*greedyTenant, err error) {
	setUp := [][]string{{"CONFIG", "SET", "maxmemory-policy", "allkeys-lru"}}
	answers := new(atomic.Int64)
	for i := range boundTenants {
		t := &greedyTenant{name: "tenant" + strconv.Itoa(i), addr: srv.Addr, login: []string{"SELECT", strconv.Itoa(i)}, answers: answers}
		tenants = append(tenants, t)
		if srv.Kind == peer.Respmux {
			t.login = []string{"AUTH", t.name, "secret"}
			setUp = append(setUp,
				[]string{"GROUP", "ADD", t.name, "isolated", "yes", "maxbytes", strconv.Itoa(boundBudget), "maxclientbytes", "32mb"},
				[]string{"ACL", "SETUSER", t.name, "on", ">secret", "home:" + t.name, "~*", "&*", "+@all", "-@admin"})
		}
	}
	if err := srv.Pipeline(len(setUp), func(i int) []string { return setUp[i] }, load.Is("OK")); err != nil {
		return nil, err
	}
	value := noise(1000)
	for _, t := range tenants {
		t.client = t.connect()
		if t.client == nil {
			return nil, fmt.Errorf("%s cannot log in", t.name)
		}
		if err := t.client.Pipeline(boundBudget/len(value), func(i int) []string { return []string{"SET", load.Key(i), value} }, load.Is("OK")); err != nil {
			return nil, err
		}
	}
	return tenants, nil
}
