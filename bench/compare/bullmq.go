package main

import (
	"context"
	"fmt"
	"net"
	"os/exec"
	"strconv"
	"strings"

	"github.com/respmux/respmux/bench/internal/peer"
)

// bullmq measures jobs that are added and then done by one Node.js process. It uses the
// packages of the client tests, which npm ci installs.
func bullmq(s settings) []experiment {
	row := newRow("BullMQ jobs", perSecond, atLeast(1, peer.Respmux, peer.Redis))
	return []experiment{single(row, besideRedis(), func(ctx context.Context, srv *peer.Server) (float64, error) {
		host, port, _ := net.SplitHostPort(srv.Addr)
		cmd := exec.CommandContext(ctx, "node", "bullmq-rate.mjs", strconv.Itoa(s.count(20_000)), host, port)
		cmd.Dir = srv.InCheckout("internal/e2e/clients/testdata/node")
		out, err := cmd.CombinedOutput()
		if err != nil {
			return 0, fmt.Errorf("%w: %s", err, out)
		}
		return strconv.ParseFloat(strings.TrimSpace(string(out)), 64)
	})}
}
