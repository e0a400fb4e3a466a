package replication_test

import (
	"strings"
	"testing"
)

func TestAReplicaKeepsThePolicyThatWasChosenForIt(t *testing.T) {
	primary, chose, follows := start(t), start(t), start(t)
	chose.Run("config set maxmemory-policy noeviction")
	expectError(t, follows, "config set maxmemory-policy lru maxmemory bad", "ERR CONFIG SET failed") // which chooses nothing
	for _, policy := range []string{"adaptive", "allkeys-lru"} {
		if policy == "adaptive" {
			chose.Follow(primary.Addr)
			follows.Follow(primary.Addr)
		} else {
			primary.Run("config set maxmemory-policy " + policy)
		}
		chose.AwaitOffset(primary)
		follows.AwaitOffset(primary)
		chose.Expect("config get maxmemory-policy", `["maxmemory-policy" "noeviction"]`)
		follows.Expect("config get maxmemory-policy", `["maxmemory-policy" "`+policy+`"]`)
	}
}

func TestATransactionThatDemotesItsServerFinishes(t *testing.T) {
	server := start(t)
	server.Run("multi", "set a 1", "replicaof "+strings.Replace(start(t).Addr, ":", " ", 1), "set b 1")
	server.Expect("exec", "[OK OK OK]")
	expectError(t, server, "set c 1", "READONLY")
}
