package cluster

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"regexp"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/respmux/respmux/internal/e2e/testenv"
)

// BenchmarkMembers measures an etcd whose members each have a connection, renew a lease, write a
// status and watch the layout, as often as busy nodes on default settings do. An iteration changes the
// layout, and lasts until all have received it. Decoding that, which each would do at once, is timed apart.
func BenchmarkMembers(b *testing.B) {
	for _, count := range []int{100, 300, 1000} {
		b.Run(strconv.Itoa(count), func(b *testing.B) { benchmarkMembers(b, count) })
	}
}

type simulation struct {
	received         chan struct{}
	lapses, requests atomic.Int64
}

func benchmarkMembers(b *testing.B, count int) {
	etcd, v := testenv.StartEtcd(b, ""), created(b, count, 100, 1)
	ctx, cancel := context.WithCancel(b.Context())
	var members sync.WaitGroup
	defer members.Wait()
	defer cancel()
	sim := &simulation{received: make(chan struct{}, count)}
	var s *store
	for id := range v.members {
		var err error
		if s, err = (Etcd{Endpoints: []string{etcd.Addr}}).open(ctx); err != nil {
			b.Fatal(err)
		}
		granted, err := s.Grant(ctx, 3)
		if err != nil {
			b.Fatal(err)
		}
		own, events := s, s.Watch(ctx, s.prefix+layoutKey, clientv3.WithCreatedNotify())
		<-events
		members.Go(func() { sim.keepAlive(ctx, own, granted.ID, id) })
		members.Go(func() {
			for res := range events {
				for range res.Events {
					sim.received <- struct{}{}
				}
			}
		})
	}

	const idle = 5 * time.Second
	cpu, requests := etcdMetric(b, etcd, "process_cpu_seconds_total"), sim.requests.Load()
	pause(ctx, idle)
	cpu, requests = etcdMetric(b, etcd, "process_cpu_seconds_total")-cpu, sim.requests.Load()-requests
	text := encode(v.layout)
	for b.Loop() {
		if _, err := s.Put(ctx, s.prefix+layoutKey, text); err != nil {
			b.Fatal(err)
		}
		for range count {
			<-sim.received
		}
	}
	began := time.Now()
	if err := json.Unmarshal([]byte(text), new(layout)); err != nil {
		b.Fatal(err)
	}
	b.ReportMetric(time.Since(began).Seconds()*1000, "decode-ms")
	b.ReportMetric(float64(len(text))/1024, "layout-KB")
	b.ReportMetric(cpu/idle.Seconds(), "etcd-cores")
	b.ReportMetric(etcdMetric(b, etcd, "process_resident_memory_bytes")/(1<<20), "etcd-MB")
	b.ReportMetric(float64(requests)/idle.Seconds(), "requests/s")
	b.ReportMetric(float64(sim.lapses.Load()), "lost-leases")
}

func (sim *simulation) keepAlive(ctx context.Context, s *store, lease clientv3.LeaseID, id string) {
	defer func() { _ = s.Close() }()
	for n := rand.IntN(4); pause(ctx, time.Second/2); n++ {
		_, err := s.KeepAliveOnce(ctx, lease)
		sim.requests.Add(1)
		if err == nil && n%4 == 0 {
			_, err = s.Put(ctx, s.prefix+statusPrefix+id, encode(&status{counts: counts{Offset: int64(n)}}), clientv3.WithLease(lease))
			sim.requests.Add(1)
		}
		if err != nil && ctx.Err() == nil {
			sim.lapses.Add(1)
			<-ctx.Done()
		}
	}
}

func etcdMetric(b *testing.B, etcd *testenv.Etcd, name string) (value float64) {
	res, err := http.Get("http://" + etcd.Addr + "/metrics")
	if err != nil {
		b.Fatal(err)
	}
	defer res.Body.Close()
	text, _ := io.ReadAll(res.Body) // if that fails, so does the scan
	if _, err := fmt.Sscanf(string(regexp.MustCompile("(?m)^"+name+" .*").Find(text)), name+" %g", &value); err != nil {
		b.Fatal(err)
	}
	return value
}
