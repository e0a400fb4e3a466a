package dashboard_test

import (
	"net/http"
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
