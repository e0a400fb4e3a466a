package cluster

// This file keeps a node a member, and starts the goroutines that act for it.

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// An agent does a node's talking, to etcd and to other nodes. It reaches the plugin's state by
// posting to the consumer.
type agent struct {
	*plugin
	store *store
	id    string
	lease atomic.Pointer[lease] // nil while it has none
}

// A lease is one unbroken time of being a member.
type lease struct {
	id  clientv3.LeaseID
	run string
}

func (p *plugin) runAgent(ctx context.Context) {
	a := &agent{plugin: p}
	// A node that is still loading could not say what it has.
	if p.callYielding(ctx, 0, func() { a.id = p.self.ID }) != nil {
		return
	}
	lasting, closeStore := context.WithCancel(context.Background()) // it outlasts ctx, to give up the lease
	defer closeStore()
	stopOpening := context.AfterFunc(ctx, closeStore)
	a.repeat(ctx, func() (err error) {
		a.store, err = p.options.Etcd.open(lasting)
		return err
	})
	if !stopOpening() || a.store == nil {
		return
	}
	defer func() { _ = a.store.Close() }()

	var wg sync.WaitGroup
	for _, job := range []func(context.Context){a.follow, a.stayMember, a.seekPromises, a.govern, a.lead, a.share, a.sweep} {
		wg.Go(func() { job(ctx) })
	}
	wg.Wait()
	if l := a.lease.Load(); l != nil {
		ctx, cancel := context.WithTimeout(lasting, etcdTimeout/2)
		defer cancel()
		_, _ = a.store.Revoke(ctx, l.id) // or else it runs out
	}
}

// repeat calls try until that works, or ctx ends.
func (a *agent) repeat(ctx context.Context, try func() error) {
	for ctx.Err() == nil && a.failed(ctx, try()) && pause(ctx, retryPause) {
	}
}

// failed reports whether there is an error, which it notes.
func (a *agent) failed(ctx context.Context, err error) bool {
	if err != nil && ctx.Err() == nil {
		a.host.Post(func() { a.noteProblem(err.Error()) })
	}
	return err != nil
}

func (a *agent) follow(ctx context.Context) {
	a.repeat(ctx, func() error {
		return a.store.watch(ctx, func(v *view, shared bool) {
			a.offer(v)
			if shared {
				signal(a.sharedChanged)
			}
		})
	})
}

// update changes the layout, and has the node adopt the result before it returns.
func (a *agent) update(ctx context.Context, edit func(*view) error) (*view, error) {
	v, err := a.store.update(ctx, edit)
	if err != nil {
		return nil, err
	}
	a.offer(v)
	return v, a.call(ctx, func() {})
}

func (a *agent) stayMember(ctx context.Context) {
	for runs := 1; ctx.Err() == nil; runs++ {
		l := &lease{run: a.process + "-" + strconv.Itoa(runs)}
		if a.failed(ctx, a.join(ctx, l)) {
			pause(ctx, retryPause)
			continue
		}
		a.lease.Store(l)
		signal(a.changed)
		for pause(ctx, a.options.Timeout/6) {
			err := a.renew(ctx, l)
			if a.failed(ctx, err) && errors.Is(err, rpctypes.ErrLeaseNotFound) {
				a.lease.Store(nil)
				break
			}
		}
	}
}

// join fails while the node's earlier lease lasts, so that two processes are never one node.
func (a *agent) join(ctx context.Context, l *lease) error {
	request, cancel := context.WithTimeout(ctx, etcdTimeout)
	defer cancel()
	asked := time.Now()
	granted, err := a.store.Grant(request, int64(a.options.Timeout/time.Second))
	if err != nil {
		return fmt.Errorf("cannot reach etcd: %w", err)
	}
	l.id = granted.ID
	self, err := ask(ctx, a.plugin, func() member {
		a.leaseRun, a.leaseEnd, a.problem = l.run, a.trusted(asked), ""
		return a.describe(l)
	})
	if err != nil {
		return err
	}
	revision, err := a.store.commit(ctx, memberPrefix+a.id, 0, a.putMember(l, &self))
	if err == nil && revision == 0 {
		_, _ = a.store.Revoke(request, l.id) // or else it runs out
		return errors.New("waiting for an earlier run of this node to lose its lease; if that lasts, another process has a copy of its directory")
	}
	return err
}

func (a *agent) putMember(l *lease, m *member) clientv3.Op {
	return clientv3.OpPut(a.store.prefix+memberPrefix+a.id, encode(m), clientv3.WithLease(l.id))
}

// renew goes by the consumer, so that a node whose consumer is stuck is replaced.
func (a *agent) renew(ctx context.Context, l *lease) error {
	request, cancel := context.WithTimeout(ctx, a.options.Timeout/3)
	defer cancel()
	asked := time.Now()
	if _, err := a.store.KeepAliveOnce(request, l.id); err != nil {
		return fmt.Errorf("cannot renew the lease in etcd: %w", err)
	}
	return a.call(ctx, func() {
		a.leaseRun, a.leaseEnd = l.run, a.trusted(asked)
		if strings.Contains(a.problem, "etcd:") {
			a.problem = ""
		}
	})
}

// describe is for the consumer.
func (p *plugin) describe(l *lease) member {
	self := p.self
	self.Run, self.OwnKeys, self.Bid = l.run, p.hasOwnKeys(), p.bid()
	return self
}

// A report is all that a node keeps in etcd and on its disk.
type report struct {
	member   member
	status   status
	identity identity
}

// govern keeps the node's records up to date, and takes part in elections.
func (a *agent) govern(ctx context.Context) {
	const countsPause = 2 * time.Second // between writes that change only those
	var last report
	var lastAt time.Time
	for ctx.Err() == nil {
		select {
		case <-a.changed:
		case <-ctx.Done():
		case <-time.After(retryPause):
		}
		l := a.lease.Load()
		if l == nil {
			continue
		}
		now, err := ask(ctx, a.plugin, func() report { return report{a.describe(l), a.status(), a.identity} })
		if err != nil {
			return
		}
		if now.identity != last.identity && !a.failed(ctx, now.identity.save(a.options.Dir)) {
			last.identity = now.identity
		}
		var changes []clientv3.Op
		if encode(&now.member) != encode(&last.member) {
			changes = append(changes, a.putMember(l, &now.member))
		}
		told := last.status
		if time.Since(lastAt) < countsPause {
			told.counts = now.status.counts
		}
		if now.status != told || len(changes) > 0 {
			changes = append(changes, clientv3.OpPut(a.store.prefix+statusPrefix+a.id, encode(&now.status), clientv3.WithLease(l.id)))
			if !a.failed(ctx, a.store.write(ctx, changes)) {
				last.member, last.status, lastAt = now.member, now.status, time.Now()
			}
		}
		a.failed(ctx, a.elect(ctx, l))
	}
}

func (p *plugin) status() status {
	progress := p.replication.Progress()
	s := status{Epoch: p.view.Epoch, Ready: p.hasLease() || progress.Linked, Problem: p.problem}
	s.Offset, s.Keys = progress.Offset, p.keyCount()
	if p.exporting != nil {
		s.Sent = p.exporting.sent
	}
	return s
}
