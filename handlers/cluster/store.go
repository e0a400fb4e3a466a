package cluster

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
)

// Etcd says where a cluster keeps its state.
type Etcd struct {
	// Endpoints are the addresses of etcd's members.
	Endpoints []string
	// Name tells apart the clusters that share one etcd. The default is "default".
	Name string
	// TLS may be nil.
	TLS *tls.Config
	// User and Password are for an etcd that has authentication on.
	User, Password string
}

const (
	layoutKey    = "live/map"
	memberPrefix = "live/members/"
	sharedKey    = "live/shared"
	statusPrefix = "status/"
	sharedPrefix = "shared/"

	etcdTimeout = 2 * time.Second // for one request
	retryPause  = 200 * time.Millisecond
)

// A store is one cluster's keys in etcd.
type store struct {
	*clientv3.Client
	prefix string
}

// open does not wait for a connection, unless it has to log in.
func (e Etcd) open(ctx context.Context) (*store, error) {
	name := cmp.Or(e.Name, "default")
	if strings.Contains(name, "/") {
		return nil, fmt.Errorf("the cluster's name %q has a slash", name)
	}
	// A node that is slow to find etcd again loses its lease.
	redial := grpc.ConnectParams{Backoff: backoff.Config{BaseDelay: retryPause / 2, Multiplier: 1.5, Jitter: 0.2, MaxDelay: 2 * retryPause}, MinConnectTimeout: etcdTimeout}
	client, err := clientv3.New(clientv3.Config{
		Context: ctx, Endpoints: e.Endpoints, TLS: e.TLS, Username: e.User, Password: e.Password, Logger: zap.NewNop(),
		DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: etcdTimeout, DialOptions: []grpc.DialOption{grpc.WithConnectParams(redial)},
	})
	if err != nil {
		return nil, fmt.Errorf("etcd: %w", err)
	}
	return &store{client, "/respmux/" + name + "/"}, nil
}

// list returns the values of the keys with a prefix, by the rest of their names, and etcd's revision.
func (s *store) list(ctx context.Context, prefix string, visit func(name string, value []byte, modified int64) error) (revision int64, err error) {
	ctx, cancel := context.WithTimeout(ctx, etcdTimeout)
	defer cancel()
	res, err := s.Get(ctx, s.prefix+prefix, clientv3.WithPrefix())
	if err != nil {
		return 0, fmt.Errorf("cannot read from etcd at %s: %w", strings.Join(s.Endpoints(), ", "), err)
	}
	for _, kv := range res.Kvs {
		if err := visit(string(kv.Key[len(s.prefix):]), kv.Value, kv.ModRevision); err != nil {
			return 0, err
		}
	}
	return res.Header.Revision, nil
}

func (s *store) load(ctx context.Context) (v *view, err error) {
	v = &view{layout: new(layout), members: map[string]*member{}}
	v.revision, err = s.list(ctx, "live/", v.set)
	return v, err
}

// set takes in a key of etcd's. An empty value stands for one that has been deleted.
func (v *view) set(key string, value []byte, modified int64) (err error) {
	switch id, isMember := strings.CutPrefix(key, memberPrefix); {
	case isMember && len(value) == 0:
		delete(v.members, id)
	case isMember:
		v.members[id] = new(member)
		err = json.Unmarshal(value, v.members[id])
	case key == layoutKey && len(value) == 0:
		v.layout, v.layoutRevision = new(layout), 0
	case key == layoutKey:
		v.layout, v.layoutRevision = new(layout), modified
		if err = json.Unmarshal(value, v.layout); err == nil && v.Format != layoutFormat {
			err = fmt.Errorf("it has the format %d, and this release knows %d", v.Format, layoutFormat)
		}
	}
	if err != nil {
		return fmt.Errorf("etcd's key %q: %w", key, err)
	}
	return nil
}

// watch gives seen the present view and each later one, until that fails. It also says whether the
// shared definitions may have changed.
func (s *store) watch(ctx context.Context, seen func(v *view, shared bool)) error {
	v, err := s.load(ctx)
	if err != nil {
		return err
	}
	seen(v, true)
	ctx, cancel := context.WithCancel(clientv3.WithRequireLeader(ctx))
	defer cancel()
	for res := range s.Watch(ctx, s.prefix+"live/", clientv3.WithPrefix(), clientv3.WithRev(v.revision+1)) {
		if err := res.Err(); err != nil {
			return err
		}
		v = v.clone()
		shared := false
		for _, e := range res.Events {
			key := string(e.Kv.Key[len(s.prefix):])
			v.revision, shared = e.Kv.ModRevision, shared || key == sharedKey
			if err := v.set(key, e.Kv.Value, e.Kv.ModRevision); err != nil {
				return err
			}
		}
		seen(v, shared)
	}
	return errors.New("the watch has ended")
}

// errUnchanged is for an edit that has nothing to do.
var errUnchanged = errors.New("nothing to change")

// update has edit change the latest layout, whose epoch has been raised, and stores that unless another
// has done so first; then it tries again. After an error the change may still take effect, until
// another is made.
func (s *store) update(ctx context.Context, edit func(*view) error) (*view, error) {
	for {
		v, err := s.load(ctx)
		if err != nil {
			return nil, err
		}
		v.Format, v.Epoch = layoutFormat, v.Epoch+1
		if err := edit(v); errors.Is(err, errUnchanged) {
			v.Epoch--
			return v, nil
		} else if err != nil {
			return nil, err
		}
		v.noteAddresses()
		revision, err := s.commit(ctx, layoutKey, v.layoutRevision, clientv3.OpPut(s.prefix+layoutKey, encode(v.layout)))
		if err != nil || revision != 0 {
			v.revision, v.layoutRevision = revision, revision
			return v, err
		}
	}
}

// commit makes changes if a key was last modified at a revision, which is 0 for one that is absent.
// It returns their own revision, or 0.
func (s *store) commit(ctx context.Context, key string, modified int64, changes ...clientv3.Op) (revision int64, err error) {
	ctx, cancel := context.WithTimeout(ctx, etcdTimeout)
	defer cancel()
	res, err := s.Txn(ctx).If(clientv3.Compare(clientv3.ModRevision(s.prefix+key), "=", modified)).Then(changes...).Commit()
	if err != nil {
		return 0, fmt.Errorf("cannot write to etcd: %w", err)
	}
	if !res.Succeeded {
		return 0, nil
	}
	return res.Header.Revision, nil
}

func (s *store) write(ctx context.Context, changes []clientv3.Op) error {
	ctx, cancel := context.WithTimeout(ctx, etcdTimeout)
	defer cancel()
	if _, err := s.Txn(ctx).Then(changes...).Commit(); err != nil {
		return fmt.Errorf("cannot write to etcd: %w", err)
	}
	return nil
}

// encode is for this package's own types, for which it cannot fail.
func encode[T any](value *T) string {
	text, _ := json.Marshal(value)
	return string(text)
}

// pause waits for d, and reports whether ctx is still alive.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
