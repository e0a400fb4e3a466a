package cluster

// This file has a primary's duties: replacing lost replicas, handing over, and giving slots away.

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

var errDeposed = errors.New("this node is no longer the primary")

// led returns the shard that this node leads in a view, or nil.
func (a *agent) led(v *view) *shardLayout {
	if s := v.shardOf(a.id); s != nil && s.Primary == a.id && v.isUp(s) && strings.HasPrefix(s.Run, a.process) {
		return s
	}
	return nil
}

// updateLed is update for the primary of one epoch.
func (a *agent) updateLed(ctx context.Context, epoch int64, edit func(*view, *shardLayout) error) (*view, error) {
	return a.update(ctx, func(v *view) error {
		if s := a.led(v); s != nil && s.Epoch == epoch {
			return edit(v, s)
		}
		return errDeposed
	})
}

func (a *agent) lead(ctx context.Context) {
	missing := map[string]time.Time{} // replicas, and since when
	for pause(ctx, retryPause/2) {
		v := a.latest.Load()
		s := a.led(v)
		if s == nil {
			clear(missing)
			continue
		}
		err := a.replenish(ctx, v, s, missing)
		switch m := v.moveFrom(s.ID); {
		case err != nil:
		case s.Successor != "":
			err = a.handOver(ctx, s)
		case m != nil && v.isUp(v.shard(m.To)):
			err = a.export(ctx, s, m.To)
		}
		if a.failed(ctx, err) {
			pause(ctx, 2*retryPause)
		}
	}
}

// replenish makes a spare a replica, if the shard lacks one or one has been away for three timeouts.
func (a *agent) replenish(ctx context.Context, v *view, s *shardLayout, missing map[string]time.Time) error {
	var lost string
	for _, node := range s.Replicas {
		switch {
		case v.members[node] != nil:
			delete(missing, node)
		case missing[node].IsZero():
			missing[node] = time.Now()
		case time.Since(missing[node]) > 3*a.options.Timeout:
			lost = node
		}
	}
	if s.Leaving || len(s.Replicas) >= v.Replicas && lost == "" {
		return nil
	}
	spare := pickSpare(v.spares(), v.members[a.id], v.hostsOf(s))
	if spare == nil {
		return nil
	}
	// Only the primary adds replicas, so it knows whose promises it needs even if etcd does not answer.
	if err := a.call(ctx, func() { a.adopting = append(a.adopting, spare.Addresses.Redis) }); err != nil {
		return err
	}
	_, err := a.updateLed(ctx, s.Epoch, func(v *view, s *shardLayout) error {
		if slices.ContainsFunc(v.spares(), func(m *member) bool { return m.Run == spare.Run && !m.OwnKeys }) {
			s.Replicas = append(slices.DeleteFunc(s.Replicas, func(node string) bool { return node == lost }), spare.ID)
		}
		return nil
	})
	if err == nil {
		a.host.Post(func() { a.adopting = nil })
	}
	return err
}

func hostOf(a addresses) string { return a.Redis[:strings.LastIndexByte(a.Redis, ':')+1] }

func (v *view) hostsOf(s *shardLayout) (hosts []string) {
	for _, node := range s.nodes() {
		if m := v.members[node]; m != nil {
			hosts = append(hosts, hostOf(m.Addresses))
		}
	}
	return hosts
}

// pickSpare returns a spare that can hold like's data, on the host that is least among those given; or nil.
func pickSpare(spares []*member, like *member, hosts []string) (best *member) {
	crowd := func(m *member) int {
		return len(hosts) - len(slices.DeleteFunc(slices.Clone(hosts), func(host string) bool { return host == hostOf(m.Addresses) }))
	}
	for _, m := range spares {
		if !m.OwnKeys && len(m.lacks(like)) == 0 && (best == nil || crowd(m) < crowd(best)) {
			best = m
		}
	}
	return best
}

// handOver makes the successor the primary once it has every write, or else gives the request up.
func (a *agent) handOver(ctx context.Context, s *shardLayout) error {
	successor := a.latest.Load().members[s.Successor]
	resume := func() {}
	defer a.host.Post(func() {
		resume()
		a.release()
	})
	var offset int64
	err := a.callYielding(ctx, 0, func() {
		a.holdWrites(&s.Slots)
		resume, offset = a.host.PauseWrites(), a.replication.Progress().Offset
	})
	if err == nil && successor == nil {
		err = errors.New("it is down")
	}
	if err == nil {
		err = a.awaitPeer(ctx, successor.Addresses.Redis, func(state peerState) bool { return state.has.compare(position{s.Epoch, offset}) >= 0 })
	}
	if err != nil {
		_, undoErr := a.updateLed(ctx, s.Epoch, func(_ *view, s *shardLayout) error {
			s.Successor = ""
			return nil
		})
		return errors.Join(fmt.Errorf("cannot hand over to %.8s: %w", s.Successor, err), undoErr)
	}
	return a.changeHands(ctx, s.Epoch, successor.Addresses.Redis, func(v *view, now *shardLayout) error {
		if m := v.members[now.Successor]; m == nil || m.Run != successor.Run || !slices.Contains(now.Replicas, m.ID) {
			return errors.New("the successor has gone")
		}
		v.promote(now, successor)
		return nil
	})
}

// changeHands makes the change that gives the held slots to the node at an address. It returns only once
// it is known whether that has happened, since until then nobody may be served.
func (a *agent) changeHands(ctx context.Context, epoch int64, to string, edit func(*view, *shardLayout) error) error {
	if err := a.call(ctx, a.holdReads); err != nil {
		return err
	}
	v, err := a.updateLed(ctx, epoch, edit)
	if err != nil {
		// The change may be on its way. Any other makes it too late.
		a.repeat(ctx, func() (err error) {
			_, err = a.update(ctx, func(v *view) error {
				if v.ID == "" {
					return errUnchanged
				}
				return nil
			})
			return err
		})
		return err
	}
	// A client that got there first would be sent back. If the node is slow, that is all the harm.
	_ = a.awaitPeer(ctx, to, func(state peerState) bool { return state.epoch >= v.Epoch })
	return nil
}
