// Package shard is what the plugins cluster and replication know of each other.
package shard

import "crypto/tls"

// Replication is the plugin that copies a shard's data. Its methods are for the consumer.
type Replication interface {
	// JoinCluster has messages go to broadcast, and no longer to replicas. Shard channels' still do.
	JoinCluster(broadcast func(namespace string, channel, message []byte))
	// Follow makes the server a replica of the one at an address, or with "" a primary.
	Follow(addr string) error
	// Detach has a replica stop following its primary, and remain a replica.
	Detach()
	Progress() Progress
	// Credentials says how to connect to another node.
	Credentials() Credentials
}

// Progress is a server's place in the stream of its shard.
type Progress struct {
	Offset int64
	Linked bool // it is a replica, and connected
	// Synced reports that it has been connected since Follow, and Whole that it still has its data.
	Synced, Whole bool
}

// Credentials are a user and its password, either of which may be empty, and TLS or nil.
type Credentials struct {
	User, Password string
	TLS            *tls.Config
}
