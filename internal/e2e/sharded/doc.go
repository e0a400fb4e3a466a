// Package sharded tests clusters: processes of respmux and a real etcd, on loopback.
package sharded
