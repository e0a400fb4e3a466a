package dashboard_test

import (
	"context"
	"errors"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers/dashboard"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

func TestEveryMetricInTheManualIsServed(t *testing.T) {
	s := serve(t, dashboard.Options{})
	down := groups.Loader{Load: func(context.Context, string) ([]byte, error) { return nil, errors.New("down") }}
	if err := s.Update(t.Context(), func(h *router.Host) error { return h.Groups().SetLoader("g", down) }); err != nil {
		t.Fatal(err)
	}
	c := testenv.Dial(t, s.GroupAddr)
	for _, line := range []string{"config set maxmemory 8mb", "group add g maxbytes 1mb maxkeys 1", "set g a 1", "set g b 1 px 1"} {
		c.Expect(line, "OK")
	}
	testenv.Await(t, "the key to expire", func() bool { return c.Do("dbsize", "g").Int == 0 })
	c.Do("get", "g", "absent")
	metrics := s.expect("/metrics", http.StatusOK)
	for _, name := range []string{"max_keys", "evictions_total", "expiries_total", "loads_total", "loads_failed_total"} {
		contains(t, metrics, "respmux_group_"+name+`{group="g"} 1`+"\n")
	}

	manual, err := os.ReadFile("../../docs/monitoring.md")
	if err != nil {
		t.Fatal(err)
	}
	_, section, _ := strings.Cut(string(manual), "### Metrics")
	section, _, _ = strings.Cut(section, "\n## ")
	rows := regexp.MustCompile("(?m)^\\| (`.*?`) \\|").FindAllStringSubmatch(section, -1)
	if len(rows) == 0 {
		t.Fatal("the manual has no table of metrics")
	}
	for _, row := range rows {
		for name := range strings.SplitSeq(row[1], ", ") {
			contains(t, metrics, "# TYPE respmux_"+strings.Trim(name, "`")+" ")
		}
	}
}
