package acl_test

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

type ruleCase struct{ rules, command string }

// expectVerdicts sends each command from a new client, as a user with the rules.
func expectVerdicts(t *testing.T, r *router.Router, allowed, refused []ruleCase) {
	t.Helper()
	s := routertest.New(t, r)
	try := func(tt ruleCase) router.Reply {
		s.Expect("acl setuser ann reset on nopass "+tt.rules, "OK")
		c := s.Connect(router.RedisDialect)
		defer c.Close()
		c.Expect("auth ann any", "OK")
		return c.Do(testenv.Split(t, tt.command)...)
	}
	for _, tt := range allowed {
		if got := try(tt); got.Err() != nil {
			t.Errorf("%s: %s got %s", tt.rules, tt.command, got)
		}
	}
	for _, tt := range refused {
		if got := try(tt); !strings.HasPrefix(got.Text, "NOPERM") {
			t.Errorf("%s: %s got %s, want NOPERM", tt.rules, tt.command, got)
		}
	}
}

func TestOurOwnCommandsAreNoWayRoundARule(t *testing.T) {
	allowed := []ruleCase{
		{"~* +@all -del +delete", "delete k"},
		{"~* +@write", "delete k"},
		{"+@all -flushdb +clear", "clear"},
		{"+@all -config +group|set", "group set default maxkeys 9"},
		{"+@admin", "config set maxNum 9"},
		{"~* +@string", "lease get k"},
	}
	refused := []ruleCase{
		{"~* +@all -del", "delete k"},
		{"~* +@all -del", `eval "return redis.call('delete', 'k')" 0`},
		{"+@all -flushdb", "clear"},
		{"allgroups +@all -flushdb", "group drop db1"},
		{"+@all -config", "group set default maxkeys 1"},
		{"allgroups +@all -config|set", "group add more maxkeys 1"},
		{"+@all -info", "group info default"},
		{"~* +@all -get", "lease get k"},
		{"~* +@all -@read", "lease get k"},
		{"~* +@blocking", "lease get k"},
		{"~* +@all -set", "lease set k token v"},
		{"+@write", "config set maxNum 1"},
		{"+@write", "group set default maxkeys 1"},
		{"allgroups +@keyspace", "group drop db1"},
	}
	expectVerdicts(t, newRouter(), allowed, refused)
}

// Redis allows some of these. Earlier versions did not, and their users must
// not gain by an upgrade.
func TestRulesReachNoFurtherThanTheyDid(t *testing.T) {
	expectVerdicts(t, newRouter(), nil, []ruleCase{
		{"~* +del", "delete k"},
		{"+flushdb", "clear"},
		{"~* +get", "lease get k"},
		{"+config", "group set default maxkeys 1"},
		{"+@all -@write", "config set maxNum 1"},
		{"+@all -@write", "group set default maxkeys 1"},
		{"+@all -@keyspace", "group set default maxkeys 1"},
		{"~* +@all -@blocking", "lease get k"},
		{"~* +@all -@read", "watch k"},
		{"~* +@all -@read", "eval_ro return 0"},
		{"%W~* +@all", "exists k"},
		{"%R~* +@all", "bitfield k get u8 0"},
		{"~* +select", "select 1"},
		{"~* +@all +psync", "select 1"},
		{"home:default +select|1", "select 1"},
	})
}

func TestRulesReachSubcommandsThatARouteTakesAsArguments(t *testing.T) {
	r := newRouter()
	r.Handle("cluster *args", (*router.Context).ReplyOK)
	r.Handle("stats reset", (*router.Context).ReplyOK)
	r.Handle("stats :first :second", (*router.Context).ReplyOK)
	r.NotFound((*router.Context).ReplyOK)
	allowed := []ruleCase{
		{"+cluster|info", "cluster INFO"},
		{"+@all -cluster|reset", "cluster info"},
		{"+module|list", "module list"},
		{"+debug|object", "debug object k"},
	}
	refused := []ruleCase{
		{"+cluster|info", "cluster reset"},
		{"+@all -cluster|reset", "cluster reset"},
		{"+@all -function|flush", "function flush"},
		{"+@all -debug", "debug object k"},
		{"+debug|object", "debug sleep 0"},
		{"+stats|reset", "stats reset all"},
		{"~* +get|k", "get \u212a"}, // the Kelvin sign, which Unicode folds to k
	}
	expectVerdicts(t, r, allowed, refused)
}

func TestAChangeToOneUserCostsTheSameAmongMany(t *testing.T) {
	s := routertest.New(t, newRouter())
	bytesToChurn := func() uint64 {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		for range 100 {
			s.Do("acl", "setuser", "ann", "on")
			s.Do("acl", "setuser", "ann", "+get")
			s.Do("acl", "deluser", "ann")
		}
		runtime.ReadMemStats(&after)
		return after.TotalAlloc - before.TotalAlloc
	}
	alone := bytesToChurn()
	for i := range 3000 {
		s.Do("acl", "setuser", fmt.Sprint("user", i))
	}
	if crowded := bytesToChurn(); crowded > 3*alone {
		t.Errorf("the changes allocate %d bytes among 3,000 users, and %d alone", crowded, alone)
	}
}
