package dashboard_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/respmux/respmux/handlers/acl"
	"github.com/respmux/respmux/handlers/dashboard"
	"github.com/respmux/respmux/internal/e2e/testenv"
)

func as(user, password string) func(*http.Request) {
	return func(r *http.Request) {
		if user+password != "" {
			r.SetBasicAuth(user, password)
		}
	}
}

// protected returns a site with users, and its administrator's connection.
func protected(t *testing.T) (site, *testenv.Client) {
	s := serve(t, dashboard.Options{Pprof: true}, acl.Configure(acl.Options{Password: "root", Users: map[string]string{
		"tenant":  "on >pw group:shop ~* +@all",
		"scraper": "on >pw allgroups +info",
		"worker":  "on >pw allgroups ~* +@all -@dangerous",
		"former":  "off >pw allgroups +@all",
	}}))
	admin := testenv.Dial(t, s.GroupAddr)
	admin.Expect("auth root", "OK")
	admin.Expect("group add shop", "OK")
	admin.Expect("group add payroll", "OK")
	return s, admin
}

func TestUsersGetWhatTheirRulesAllow(t *testing.T) {
	s, _ := protected(t)
	for _, test := range []struct {
		user, password string
		view, profile  int
	}{
		{"", "", 401, 401},
		{"default", "wrong", 401, 401},
		{"nobody", "root", 401, 401},
		{"former", "pw", 401, 401},
		{"worker", "pw", 403, 403},
		{"tenant", "pw", 200, 403},
		{"scraper", "pw", 200, 403},
		{"default", "root", 200, 200},
		{"", "root", 200, 200},
	} {
		login := as(test.user, test.password)
		for _, path := range []string{"/", "/page.js", "/state.json", "/metrics"} {
			s.expect(path, test.view, login)
		}
		s.expect("/debug/pprof/", test.profile, login)
		s.expect("/debug/pprof/goroutine", test.profile, login)
		s.expect("/healthz", http.StatusOK, login)
		s.expect("/readyz", http.StatusOK, login)
	}
	s.expect("/debug/pprof/cmdline", http.StatusNotFound, as("default", "root"))
}

func TestATenantSeesOnlyItsGroups(t *testing.T) {
	s, _ := protected(t)
	for _, path := range []string{"/metrics", "/state.json"} {
		contains(t, s.expect(path, http.StatusOK, as("scraper", "pw")), `"shop"`, `"payroll"`)
		body := s.expect(path, http.StatusOK, as("tenant", "pw"))
		if !strings.Contains(body, `"shop"`) || strings.Contains(body, "payroll") || strings.Contains(body, "other groups") {
			t.Errorf("%s shows a tenant:\n%s", path, body)
		}
	}
}

// A view is the part of state.json that tests compare with commands.
type view struct {
	Clients, Bytes, MaxBytes int64
	Routes                   []struct {
		Pattern, Summary string
		Calls, Rejected  int64
	}
	Groups []struct {
		Name    string
		Insight struct{ Hot, Large, Estimates, Incidents []any }
	}
}

func (s site) view(user string) (v view) {
	s.t.Helper()
	if err := json.Unmarshal([]byte(s.expect("/state.json", http.StatusOK, as(user, "pw"))), &v); err != nil {
		s.t.Fatal(err)
	}
	return v
}

func TestAnIsolatedTenantIsShownWhatItsINFOShows(t *testing.T) {
	s, admin := protected(t)
	for _, line := range []string{"config set maxmemory 1gb", "group set shop isolated yes maxbytes 8mb", "set payroll k " + strings.Repeat("v", 9000),
		"acl setuser shop on >pw home:shop ~* &* +@all -@admin"} {
		admin.Expect(line, "OK")
	}
	admin.Do("lpush", "payroll", "k", "v") // an error of another tenant's
	tenant := testenv.Dial(t, s.RedisAddr)
	tenant.Expect("auth shop pw", "OK")
	tenant.Expect("set k v", "OK")

	v, metrics, info := s.view("shop"), s.expect("/metrics", http.StatusOK, as("shop", "pw")), tenant.Do("info", "everything").Text
	contains(t, info, fmt.Sprintf("connected_clients:%d\r", v.Clients), fmt.Sprintf("used_memory:%d\r", v.Bytes), fmt.Sprintf("maxmemory:%d\r", v.MaxBytes))
	if len(v.Routes) > 0 || len(v.Groups) != 1 || strings.Contains(info, "rejected_connections") {
		t.Errorf("the tenant is shown %+v, and:\n%s", v, info)
	}
	contains(t, metrics, "respmux_connected_clients 1\n", fmt.Sprintf("respmux_memory_used_bytes %d\n", v.Bytes), "respmux_memory_max_bytes 8.388608e+06\n")
	// The last of these are the fields of INFO's sections on persistence and replication.
	allowed := regexp.MustCompile(`^(#|respmux_(group_\w+\{group="shop"\}|groups|connected_clients|memory_\w+|loading|log_enabled|replica|connected_replicas) )`)
	for line := range strings.Lines(metrics) {
		if !allowed.MatchString(line) {
			t.Errorf("the tenant's metrics have %s", line)
		}
	}
}

func TestEachPartOfThePageNeedsTheCommandThatGivesIt(t *testing.T) {
	s, admin := protected(t)
	admin.Expect("group set shop maxbytes 200kb", "OK")
	admin.Do("set", "shop", "refused", strings.Repeat("v", 1<<20))
	for i := range 100 {
		admin.Expect(fmt.Sprint("set shop key", i, " ", strings.Repeat("v", 1000)), "OK")
	}
	hasAll := func() bool {
		for i := range 100 {
			admin.Do("get", "shop", fmt.Sprint("key", i%2*i))
		}
		return len(admin.Do("group", "hotkeys", "shop").Elems) > 0 && len(admin.Do("group", "hitrates", "shop").Elems) > 0
	}
	testenv.Await(t, "a hot key and estimates", hasAll)

	for rules, want := range map[string]string{
		"+info":                                   "",
		"+info +group|incidents":                  "incidents",
		"+info +group|hitrates":                   "hitrates",
		"+info +group|bigkeys ~*":                 "bigkeys",
		"+info +group|hotkeys ~*":                 "hotkeys",
		"+info +group|hotkeys +group|bigkeys":     "",
		"+info +command|docs":                     "docs",
		"+@all ~*":                                "hotkeys bigkeys hitrates incidents docs",
		"+@all ~other* -group|incidents":          "hitrates docs",
		"+@all ~* -keys -command":                 "hitrates incidents",
		"+@all %W~* -group|hitrates -@connection": "incidents",
	} {
		admin.Expect("acl setuser viewer reset on >pw allgroups "+rules, "OK")
		v := s.view("viewer")
		var shown []string
		note := func(part string, isShown bool) {
			if isShown {
				shown = append(shown, part)
			}
		}
		shop := v.Groups[0].Insight // the largest
		note("hotkeys", len(shop.Hot) > 0)
		note("bigkeys", len(shop.Large) > 0)
		note("hitrates", len(shop.Estimates) > 0)
		note("incidents", len(shop.Incidents) > 0)
		note("docs", strings.Contains(fmt.Sprint(v.Routes), "lpush") || v.Routes[0].Summary != "")
		if got := strings.Join(shown, " "); got != want {
			t.Errorf("%s is shown %q, want %q", rules, got, want)
		}
	}
}

func TestIdleConnectionsAreClosedToMakeRoom(t *testing.T) {
	s := serve(t, dashboard.Options{})
	first := testenv.Dial(t, strings.TrimPrefix(s.url, "http://"))
	for range 100 {
		testenv.Dial(t, strings.TrimPrefix(s.url, "http://"))
	}
	s.expect("/healthz", http.StatusOK)
	if _, err := first.Read(); !errors.Is(err, io.EOF) {
		t.Errorf("the oldest connection: %v", err)
	}
}

func TestProtectionFollowsTheServer(t *testing.T) {
	s := serve(t, dashboard.Options{})
	s.expect("/metrics", http.StatusOK)
	testenv.Dial(t, s.GroupAddr).Expect("config set requirepass root", "OK")
	s.expect("/metrics", http.StatusUnauthorized)
	s.expect("/metrics", http.StatusOK, as("default", "root"))
}

// The server is most worth looking at when it is in trouble.
func TestAFullOrPausedServerCanBeSeen(t *testing.T) {
	for _, trouble := range []string{"config set maxclients 1", "client pause 600000 all"} {
		s, admin := protected(t)
		admin.Expect(trouble, "OK")
		s.expect("/readyz", http.StatusOK)
		s.expect("/metrics", http.StatusOK, as("scraper", "pw"))
	}
}
