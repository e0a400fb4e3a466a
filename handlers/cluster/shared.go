package cluster

// This file keeps groups, function libraries and users the same on every node.
//
// Etcd has one key for each below shared/: group/NAME, library/GROUP NAME and user/NAME. One that has
// been deleted is empty, so that a node which returns does not bring it back. A node publishes what
// has changed here and applies what has changed there, and where both have, etcd wins. Replicas get
// groups and libraries from their primaries.

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers/acl"
	"github.com/respmux/respmux/router"
)

const groupPrefix, libraryPrefix, userPrefix = "group/", "library/", "user/"

// definitions are the values of those keys.
type definitions map[string]string

// sharing is what each definition was, here and in etcd, when the two last agreed.
type sharing struct{ here, there definitions }

func (p *plugin) observeDefinitions() {
	p.here, p.there = definitions{}, definitions{}
	p.host.Post(func() { p.addUsers(p.here) }) // the configuration's users are the node's own
	p.host.Groups().Observe(func(*groups.Group, groups.Event) { signal(p.sharedChanged) })
	p.host.Groups().ObserveLibraries(func(*groups.Group, string, string) { signal(p.sharedChanged) })
}

func (p *plugin) noteUsers(c *router.Context, _ time.Duration, _ error) {
	if c.Route().Is(router.Admin) && (strings.HasPrefix(c.Route().Name(), "acl|") || c.Route().Name() == "config|set") {
		signal(p.sharedChanged)
	}
}

func (p *plugin) addUsers(into definitions) {
	for name, rules := range acl.Users(p.host) {
		into[userPrefix+name] = rules
	}
}

// ownsGroups reports whether the node's groups are the cluster's to change, and not by replication.
func (p *plugin) ownsGroups() bool {
	return p.leading || p.shard == nil && p.view.ID != "" && !p.hasOwnKeys()
}

func (p *plugin) definitions(withGroups bool) definitions {
	now := definitions{}
	p.addUsers(now)
	if !withGroups {
		return now
	}
	for _, g := range p.host.Groups().All() {
		key, s := groupPrefix+g.Name(), g.OwnSettings()
		appearsOnUse := g.Index() == 0 || g.Index() < 16 && g.Name() == fmt.Sprint("db", g.Index())
		if !appearsOnUse || s != (groups.Settings{Index: g.Index()}) || p.here[key] != "" {
			now[key] = encode(&s)
		}
		for name, source := range g.Libraries() {
			now[libraryPrefix+g.Name()+" "+name] = source
		}
	}
	return now
}

func (a *agent) share(ctx context.Context) {
	for {
		select {
		case <-a.sharedChanged:
			a.repeat(ctx, func() error { return a.shareOnce(ctx) })
		case <-ctx.Done():
			return
		}
	}
}

func (a *agent) shareOnce(ctx context.Context) error {
	const maxChanges, maxBytes = 100, 1 << 20 // of one transaction of etcd's
	var version int64
	_, err := a.store.list(ctx, sharedKey, func(_ string, _ []byte, modified int64) error {
		version = modified
		return nil
	})
	if err != nil {
		return err
	}
	there := definitions{}
	_, err = a.store.list(ctx, sharedPrefix, func(key string, value []byte, _ int64) error {
		there[strings.TrimPrefix(key, sharedPrefix)] = string(value)
		return nil
	})
	if err != nil {
		return err
	}
	var changed definitions
	if err := a.callYielding(ctx, router.Write|router.CrossesGroups, func() { changed = a.merge(there) }); err != nil || len(changed) == 0 {
		return err
	}
	changes, sent, size := []clientv3.Op{clientv3.OpPut(a.store.prefix+sharedKey, "")}, definitions{}, 0
	for _, key := range slices.Sorted(maps.Keys(changed)) {
		size += len(changed[key])
		if len(sent) == maxChanges || len(sent) > 0 && size > maxBytes {
			break
		}
		changes, sent[key] = append(changes, clientv3.OpPut(a.store.prefix+sharedPrefix+key, changed[key])), changed[key]
	}
	// Either way the key has been written, so the watch asks for another round.
	revision, err := a.store.commit(ctx, sharedKey, version, changes...)
	if revision == 0 {
		return err
	}
	return a.call(ctx, func() {
		maps.Copy(a.here, sent)
		maps.Copy(a.there, sent)
	})
}

// merge applies what has changed in etcd, and returns what has changed here.
func (p *plugin) merge(there definitions) (changed definitions) {
	p.host.AwaitWriters()
	withGroups := p.ownsGroups()
	isForeign := func(key, _ string) bool { return !withGroups && !strings.HasPrefix(key, userPrefix) }
	for _, all := range []definitions{p.here, p.there, there} {
		maps.DeleteFunc(all, isForeign)
	}
	before := p.definitions(withGroups)
	var settled []string
	for _, key := range slices.Sorted(maps.Keys(there)) { // which puts groups before their libraries
		if was, seen := p.there[key]; seen && was == there[key] {
			continue
		}
		if before[key] != there[key] {
			if err := p.define(key, there[key]); err != nil {
				p.noteProblem(fmt.Sprintf("cannot apply the cluster's %.160q: %v", key, err))
			}
		}
		p.there[key], p.here[key], settled = there[key], there[key], append(settled, key)
	}
	now := p.definitions(withGroups)
	for _, key := range settled {
		p.here[key] = now[key] // so that what could not be applied is not undone for all
	}
	changed = definitions{}
	for _, key := range slices.Concat(slices.Collect(maps.Keys(now)), slices.Collect(maps.Keys(p.here))) {
		if now[key] != p.here[key] {
			changed[key] = now[key]
		}
	}
	return changed
}

func (p *plugin) define(key, value string) error {
	registry := p.host.Groups()
	switch kind, name, _ := strings.Cut(key, "/"); kind + "/" {
	case groupPrefix:
		return defineGroup(registry, name, value)
	case userPrefix:
		return p.defineUser(name, value)
	case libraryPrefix:
		groupName, library, _ := strings.Cut(name, " ")
		g, err := registry.Find(groupName)
		switch {
		case err != nil:
			return err
		case value == "":
			return g.DeleteLibrary(library)
		}
		return g.SetLibrary(value)
	}
	return nil // a later release's
}

func defineGroup(registry *groups.Registry, name, value string) error {
	g, err := registry.Find(name)
	if value == "" {
		if err != nil {
			return nil //nolint:nilerr // it has gone already
		}
		return g.Drop()
	}
	var s groups.Settings
	if err := json.Unmarshal([]byte(value), &s); err != nil {
		return err
	}
	all := registry.All()
	// A group that was made here at the same time gives way, and is then published with its new index.
	if i := slices.IndexFunc(all, func(other *groups.Group) bool { return other.Index() == s.Index && other != g }); i >= 0 {
		moved := all[i].OwnSettings()
		moved.Index = max(all[len(all)-1].Index()+1, 16)
		if err := all[i].Configure(moved); err != nil {
			return err
		}
	}
	if g == nil {
		_, err = registry.Add(name, s)
		return err
	}
	return errors.Join(g.Configure(s), g.SetPolicy(s.Policy))
}

func (p *plugin) defineUser(name, rules string) error {
	if rules == "" {
		return p.run(p.host.Groups().Default(), []byte("ACL"), []byte("DELUSER"), []byte(name))
	}
	words := [][]byte{[]byte("ACL"), []byte("SETUSER"), []byte(name), []byte("reset")}
	return p.run(p.host.Groups().Default(), append(words, bytes.Fields([]byte(rules))...)...)
}
