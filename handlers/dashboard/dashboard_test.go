package dashboard_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/handlers/dashboard"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

// A site is a server with a dashboard on loopback.
type site struct {
	*testenv.Server
	t   *testing.T
	url string
}

func serve(t *testing.T, o dashboard.Options, plugins ...router.Plugin) site {
	o.Addr = "127.0.0.1:0"
	if o.Timeout == 0 {
		o.Timeout = testenv.Patience
	}
	r, d := router.New(), dashboard.Plugin(o)
	r.Install(handlers.Standard()...)
	r.Install(d)
	r.Install(plugins...)
	return site{testenv.Serve(t, r), t, "http://" + d.Addr().String()}
}

func (s site) get(path string, edits ...func(*http.Request)) (status int, body string) {
	s.t.Helper()
	request, err := http.NewRequestWithContext(s.t.Context(), http.MethodGet, s.url+path, nil)
	if err != nil {
		s.t.Fatal(err)
	}
	for _, edit := range edits {
		edit(request)
	}
	response, err := new(http.Transport).RoundTrip(request)
	if err != nil {
		s.t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		s.t.Fatal(err)
	}
	return response.StatusCode, string(text)
}

func (s site) expect(path string, want int, edits ...func(*http.Request)) (body string) {
	s.t.Helper()
	status, body := s.get(path, edits...)
	if status != want {
		s.t.Errorf("%s has status %d, want %d: %.200s", path, status, want, body)
	}
	return body
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from %.3000s", part, text)
		}
	}
}

func TestMetricsCountByRouteAndGroup(t *testing.T) {
	s := serve(t, dashboard.Options{})
	c := testenv.Dial(t, s.GroupAddr)
	c.Expect(`group add 'a"b\c' maxbytes 1mb`, "OK")
	c.Expect(`set 'a"b\c' k v`, "OK")
	c.Expect(`get 'a"b\c' k`, `"v"`)
	c.Expect(`get default k`, "(nil)")
	c.Do("get", "absent", "k")
	c.Do("get")
	c.Do("config", "help")
	c.Expect("group add gone", "OK")
	c.Expect("select gone", "OK")
	c.Expect("group drop gone", "OK")
	metrics := s.expect("/metrics", http.StatusOK)
	contains(t, metrics,
		`respmux_command_duration_seconds_count{command="get",route="get :group :key<key>"} 3`+"\n",
		`respmux_commands_failed_total{command="get",route="get :group :key<key>"} 1`+"\n",
		`respmux_commands_rejected_total{command="get",route="get :group :key<key>"} 1`+"\n",
		`respmux_group_commands_total{group="a\"b\\c"} 2`+"\n",
		`respmux_group_hits_total{group="a\"b\\c"} 1`+"\n",
		`respmux_group_memory_max_bytes{group="a\"b\\c"} 1.048576e+06`+"\n",
		`respmux_group_misses_total{group="default"} 1`+"\n",
		`respmux_errors_total{code="ERR"} 2`+"\n",
		"respmux_queue_wait_seconds_count 10\n", "respmux_connected_clients 1\n", "go_goroutines ")
	for _, unwanted := range []string{`"gone"`, `"absent"`, `route="del`, `max_bytes{group="default"}`} {
		if strings.Contains(metrics, unwanted) {
			t.Errorf("the metrics have %s", unwanted)
		}
	}
}

func TestResetStatZeroesTheMetrics(t *testing.T) {
	s := serve(t, dashboard.Options{})
	c := testenv.Dial(t, s.RedisAddr)
	c.Expect("setrange k 1000000 v", "1000001")
	c.Expect("config resetstat", "OK")
	c.Do("setrange")
	metrics := s.expect("/metrics", http.StatusOK)
	contains(t, metrics, `respmux_group_commands_total{group="default"} 0`+"\n", "respmux_queue_wait_seconds_count 2\n")
	for line := range strings.Lines(metrics) {
		if strings.Contains(line, `bucket{command="setrange"`) && !strings.HasSuffix(line, " 0\n") {
			t.Errorf("after the reset: %s", line)
		}
	}
}

func TestManyGroupsMakeFewSeries(t *testing.T) {
	s := serve(t, dashboard.Options{MaxGroups: 3})
	err := s.Update(t.Context(), func(h *router.Host) error {
		for i := range 10_000 {
			if _, err := h.Groups().Add(fmt.Sprint("g", i), groups.Settings{}); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	c := testenv.Dial(t, s.GroupAddr)
	c.Expect("set g9999 k v", "OK")
	c.Expect("set g5000 k v", "OK")
	metrics := s.expect("/metrics", http.StatusOK)
	contains(t, metrics, "respmux_groups 10001\n", `respmux_group_keys{group="(other groups)"} 2`, `respmux_group_keys{group="g1"} 0`)
	if n := strings.Count(metrics, "respmux_group_keys{"); n != 4 {
		t.Errorf("%d series, want 4", n)
	}
	contains(t, s.expect("/state.json", http.StatusOK), `"Groups":[{"Name":"g5000"`, `"Name":"g9999"`)
}

func TestHealthFollowsTheConsumer(t *testing.T) {
	var loading atomic.Bool
	release := make(chan struct{})
	s := serve(t, dashboard.Options{Timeout: 50 * time.Millisecond}, router.PluginFunc(func(r *router.Router) {
		r.AddInfo("persistence", func(_ *router.Context, in *router.Info) { in.Set("loading", loading.Load()) })
		r.Handle("stick", func(c *router.Context) error {
			<-release
			return c.ReplyOK()
		})
	}))
	await := func(path, want string) {
		testenv.Await(t, path+" to say "+want, func() bool {
			status, body := s.get(path)
			return strings.Contains(fmt.Sprint(status, " ", body), want)
		})
	}
	await("/readyz", "200 ok")
	loading.Store(true)
	await("/readyz", "503 the server is loading")
	await("/healthz", "200 ok")

	testenv.Dial(t, s.GroupAddr).Send("stick")
	await("/healthz", "503 the server's consumer does not answer")
	await("/metrics", "503 the server's consumer does not answer")
	close(release)
	await("/metrics", "respmux_connected_clients 1\n") // the visit that gave up has left
}

func TestOnlyLocalNamesReachLoopback(t *testing.T) {
	s := serve(t, dashboard.Options{Hosts: []string{"proxy.test"}})
	for host, want := range map[string]int{
		"localhost:1": 200, "LOCALHOST": 200, "[::1]:80": 200, "[::1]": 200, "proxy.test:443": 200,
		"rebound.test": 403, "localhost.rebound.test": 403, "127.0.0.1.rebound.test:80": 403,
	} {
		s.expect("/state.json", want, func(r *http.Request) { r.Host = host })
	}
}

func TestNothingElseIsServed(t *testing.T) {
	s := serve(t, dashboard.Options{})
	contains(t, s.expect("/", http.StatusOK), "<title>respmux</title>")
	s.expect("/debug/pprof/", http.StatusNotFound)
	s.expect("/", http.StatusMethodNotAllowed, func(r *http.Request) { r.Method = http.MethodPost })
}

func TestABadAddressStopsTheServer(t *testing.T) {
	for addr, want := range map[string]string{
		"":            "address is empty",
		"9121":        `"9121" is not valid`,
		"192.0.2.1:0": "beyond loopback, without a password", // no machine's own, so it could not be served
		strings.TrimPrefix(serve(t, dashboard.Options{}).url, "http://"): "address already in use",
	} {
		r := router.New()
		r.Install(handlers.Standard()...)
		r.Install(dashboard.Plugin(dashboard.Options{Addr: addr}))
		srv, err := respmux.New(r)
		if err != nil {
			t.Fatal(err)
		}
		ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
		contains(t, fmt.Sprint(srv.Run(ctx)), want)
		cancel()
	}
}
