package tenants_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/handlers/script"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

func TestAGroupShowsItsKeysAndIncidentsWithinTheUsersRights(t *testing.T) {
	r := router.New()
	r.Install(handlers.Standard()...)
	r.Install(script.Plugin(script.Options{}))
	s := testenv.Serve(t, r)
	admin, ann := testenv.Dial(t, s.GroupAddr), testenv.Dial(t, s.GroupAddr)
	for _, line := range []string{"group add shop maxkeys 2 policy noeviction", "group add bank", "acl setuser ann on >pw home:shop ~cart* +@all -@admin",
		"set shop secret " + strings.Repeat("x", 999), "set shop cart 1"} {
		admin.Expect(line, "OK")
	}
	ann.Expect("auth ann pw", "OK")
	ann.Expect("get shop cart", `"1"`)
	admin.Expect("group hotkeys shop", `["cart" 2 "secret" 1]`)
	ann.Expect("group hotkeys shop", `["cart" 2]`)
	if all, own := admin.Do("group", "bigkeys", "shop"), ann.Do("group", "bigkeys", "shop"); all.Elems[0].Text != "secret" || len(own.Elems) != 2 {
		t.Errorf("the largest keys are %v, and for the tenant %v", all, own)
	}
	for _, sub := range []string{"hotkeys", "bigkeys", "hitrates", "incidents"} {
		if reply := ann.Do("group", sub, "bank"); !strings.HasPrefix(reply.Text, "NOPERM") {
			t.Errorf("%s of a neighbour: %v", sub, reply)
		}
	}

	ann.Do("set", "shop", "cart2", "1")
	ann.Do("set", "shop", "cart3", "1")
	ann.Do("eval", "shop", "redis.call('get', 'cart') for i = 1, 3e6 do end", "0")
	got := fmt.Sprint(ann.Do("group", "incidents", "shop"))
	for _, want := range []string{`"held" "user" "ann" "command" "eval"`, `"budget" "user" "ann" "command" "set"`, `"count" 2`} {
		if !strings.Contains(got, want) {
			t.Errorf("no %s in %s", want, got)
		}
	}
	admin.Expect("group incidents bank", "[]")
}
