package peer

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
)

// prepareProxy starts a Redis, and returns the command line of a proxy in front of it.
func (s *Server) prepareProxy(ctx context.Context) (binary string, flags []string, err error) {
	if s.Kind == Proxy {
		if binary, err = s.lab.build(ctx, "examples/proxy"); err != nil {
			return "", nil, err
		}
	}
	if s.backend, err = s.lab.Start(ctx, Redis); err != nil {
		return "", nil, err
	}
	if s.Kind == Proxy {
		return binary, []string{"-listen", s.Addr, "-backend", s.backend.Addr}, nil
	}
	stats, err := freeAddrs(1)
	if err != nil {
		return "", nil, err
	}
	host, port, _ := net.SplitHostPort(stats[0])
	path := filepath.Join(s.lab.dir, "nutcracker.yml")
	config := fmt.Sprintf("pool:\n  listen: %s\n  redis: true\n  servers:\n   - %s:1\n", s.Addr, s.backend.Addr)
	return "nutcracker", []string{"-c", path, "-a", host, "-s", port}, os.WriteFile(path, []byte(config), 0o600)
}
