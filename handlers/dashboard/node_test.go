package dashboard_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/handlers/dashboard"
	"github.com/respmux/respmux/handlers/persist"
	"github.com/respmux/respmux/handlers/replication"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

// node starts a server that stores and replicates, and returns a client and a way to fetch its pages.
func node(t *testing.T) (c *testenv.Client, addr string, get func(path string) string) {
	r, d := router.New(), dashboard.Plugin(dashboard.Options{Addr: "127.0.0.1:0"})
	r.Install(handlers.Standard()...)
	r.Install(persist.Plugin(persist.Options{Dir: t.TempDir()}), replication.Plugin(replication.Options{}), d)
	s := testenv.Serve(t, r)
	get = func(path string) string {
		request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, fmt.Sprint("http://", d.Addr(), path), nil)
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		body, _ := io.ReadAll(response.Body) // a short one fails the test
		return string(body)
	}
	testenv.Await(t, "the load", func() bool { return get("/readyz") == "ok\n" })
	return testenv.Dial(t, s.GroupAddr), s.GroupAddr, get
}

func TestAReplicaIsReadyOnlyOnceItHasItsPrimarysData(t *testing.T) {
	primary, addr, fromPrimary := node(t)
	replica, _, get := node(t)
	replica.Expect("replicaof 127.0.0.1 1", "OK")
	contains(t, get("/readyz"), "has not yet copied")
	contains(t, get("/metrics"), "respmux_replica 1\n", "respmux_primary_link_up 0\n", "respmux_log_enabled 1\n", "respmux_snapshot_ok 1\n")

	replica.Expect("replicaof "+strings.Replace(addr, ":", " ", 1), "OK")
	testenv.Await(t, "the copy", func() bool { return get("/readyz") == "ok\n" })
	primary.Expect("set default \"a\\xff\" 1", "OK")
	primary.Expect("wait 1 0", "1")
	contains(t, fromPrimary("/metrics"), "respmux_connected_replicas 1\n", "respmux_replica_lag_bytes ")
	contains(t, fromPrimary("/state.json?history"), `"Hot":[{"Key":"a\\xff","Value":1}]`, `"History":[{"At":`)
}
