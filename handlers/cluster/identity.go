package cluster

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/respmux/respmux/router/atomicfile"
)

const identityName = "cluster-node.json"

// An identity is what a node remembers of itself from one start to the next.
type identity struct {
	Node string `json:"node"`
	// Cluster is the one whose data it holds, or "". Epoch is that of the latest layout in which
	// its slots changed: acting on an older one, as from a backup of etcd, would delete keys.
	Cluster string `json:"cluster,omitempty"`
	Epoch   int64  `json:"epoch,omitempty"`
}

func loadIdentity(dir string) (id identity, err error) {
	if dir == "" {
		return identity{Node: newID()}, nil
	}
	path := filepath.Join(dir, identityName)
	text, err := os.ReadFile(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		id.Node = newID()
		return id, errors.Join(os.MkdirAll(dir, 0o700), id.save(dir))
	case err != nil:
		return id, err
	case json.Unmarshal(text, &id) != nil || len(id.Node) != len(newID()):
		return id, fmt.Errorf("%s is damaged; remove it to join as a new node", path)
	}
	return id, nil
}

func (id identity) save(dir string) error {
	if dir == "" {
		return nil
	}
	return atomicfile.Write(filepath.Join(dir, identityName), []byte(encode(&id)+"\n"))
}
