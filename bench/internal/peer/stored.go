package peer

import (
	"context"
	"os"
	"path/filepath"
)

// NewDir makes a data directory, which lasts as long as the lab.
func (s *Server) NewDir() (string, error) { return os.MkdirTemp(s.lab.dir, "stored-") }

// Another starts a peer of the same kind, with args added to its command line.
func (s *Server) Another(ctx context.Context, args ...string) (*Server, error) {
	return s.lab.Start(ctx, s.Kind, args...)
}

// InCheckout returns where a file of the project is.
func (s *Server) InCheckout(path string) string { return filepath.Join(s.lab.root, path) }
