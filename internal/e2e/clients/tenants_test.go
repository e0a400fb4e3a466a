package clients

import (
	"net"
	"os/exec"
	"strings"
	"testing"

	scripting "github.com/respmux/respmux/handlers/script"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/testenv/standard"
)

func serveTenants(t *testing.T, isolated string) (addr string) {
	r := standard.Router()
	r.Install(scripting.Plugin(scripting.Options{}))
	addr = testenv.Serve(t, r).RedisAddr
	admin := testenv.Dial(t, addr)
	for _, name := range []string{"shop", "blog"} {
		admin.Expect("group add "+name+" isolated "+isolated, "OK")
		admin.Expect("acl setuser "+name+" on >secret home:"+name+" ~* &* +@all -@admin", "OK")
	}
	return addr
}

func TestBullAndSocketIOInIsolatedGroupsSeeNothingOfEachOther(t *testing.T) {
	for _, suffix := range []string{"", "/0"} {
		node(t, "tenants.mjs", suffix)(t, serveTenants(t, "yes"))
	}

	host, port, _ := net.SplitHostPort(serveTenants(t, "no"))
	out, err := exec.CommandContext(t.Context(), testenv.Need(t, "node"), "testdata/node/tenants.mjs", "", host, port).CombinedOutput()
	if err == nil || !strings.Contains(string(out), "AssertionError") {
		t.Errorf("the check did not notice groups that share their channels: %v\n%s", err, out)
	}
}
