package respmux_test

import (
	"bytes"
	"net"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/testenv/standard"
)

func TestRedisCLIPipesAMillionCommands(t *testing.T) {
	program, srv := testenv.Need(t, "redis-cli"), testenv.Serve(t, standard.Router())
	host, port, _ := net.SplitHostPort(srv.RedisAddr)
	cmd := exec.CommandContext(t.Context(), program, "-h", host, "-p", port, "--pipe")
	cmd.Stdin = strings.NewReader(strings.Repeat("INCR n\r\n", pipedCommands))
	count := strconv.Itoa(pipedCommands)
	if out, err := cmd.CombinedOutput(); err != nil || !bytes.Contains(out, []byte("errors: 0, replies: "+count)) {
		t.Errorf("%v: %s", err, out)
	}
	testenv.Dial(t, srv.RedisAddr).Expect("get n", strconv.Quote(count))
}
