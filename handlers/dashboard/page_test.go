package dashboard_test

import (
	"context"
	"html"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
)

func TestThePageShowsNamesAsText(t *testing.T) {
	chromium := testenv.Need(t, "chromium")
	const name = "<em>loud</em>&amp;"
	s, admin := protected(t)
	admin.Expect("group add "+name+" maxbytes 1mb", "OK")
	admin.Expect("set "+name+" k v", "OK")
	for _, key := range []string{"k", "k", "k", "absent"} {
		admin.Do("get", name, key)
	}

	args := strings.Fields("--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking " +
		"--disable-component-update --disable-sync --virtual-time-budget=3000 --dump-dom")
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox") // or it will not start
	}
	args = append(args, "--user-data-dir="+t.TempDir(), strings.Replace(s.url, "//", "//scraper:pw@", 1))
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	out, err := exec.CommandContext(ctx, chromium, args...).Output()
	if err != nil {
		t.Fatal(err)
	}
	dom := string(out)
	contains(t, dom, "<bdi>"+html.EscapeString(name)+"</bdi>", "% of 1 MiB", "75% overall", `class="budget"`,
		"<code>get :group :key&lt;key&gt;</code>")
	if strings.Contains(dom, "Hottest") || strings.Contains(dom, "<code>lpush") {
		t.Error("the page shows keys that the user may not read, or a route that nobody has called")
	}
	if strings.Contains(dom, "<em>") {
		t.Error("a group's name became markup")
	}
}
