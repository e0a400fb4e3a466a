package server

import (
	"fmt"
	"time"

	"github.com/respmux/respmux/router"
)

// A meter measures INFO's instantaneous rates. Its timer starts with a command,
// and stops once the rates have fallen to zero, so an idle server is not woken.
type meter struct {
	host    *router.Host
	routes  []*router.Route
	running bool
	window  [meterSamples + 1]totals // the latest last
	sampled func()
}

const (
	meterPause   = 200 * time.Millisecond
	meterSamples = 8
)

type totals struct {
	at                       time.Time
	commands, received, sent uint64
}

func (m *meter) install(r *router.Router, sampled func()) {
	m.sampled = sampled
	r.OnResetStats(func() { m.restart(totals{}) })
	r.ObserveTurns(func(time.Duration) {
		if !m.running {
			m.running = true
			m.restart(m.window[meterSamples])
			m.host.After(meterPause, m.sample)
		}
	})
}

func (m *meter) start(h *router.Host) { m.host, m.routes = h, h.Routes() }

// restart fills the window with a past in which nothing happened.
func (m *meter) restart(t totals) {
	for i := range m.window {
		t.at = m.host.Now().Add(time.Duration(i-meterSamples) * meterPause)
		m.window[i] = t
	}
}

func (m *meter) read() totals {
	t := totals{at: m.host.Now()}
	traffic := m.host.TrafficStats()
	t.received, t.sent = traffic.BytesIn, traffic.BytesOut
	for _, route := range m.routes {
		t.commands += uint64(m.host.RouteStats(route).Calls)
	}
	return t
}

func (m *meter) sample() {
	copy(m.window[:], m.window[1:])
	first, last := m.window[0], m.read()
	m.window[meterSamples], first.at = last, last.at
	m.running = first != last
	if m.running {
		m.host.After(meterPause, m.sample)
	}
	m.sampled()
}

func (m *meter) report(in *router.Info) {
	first, last := m.window[0], m.window[meterSamples]
	seconds := max(last.at.Sub(first.at), meterSamples*meterPause).Seconds() // the date may have been set back
	in.Set("instantaneous_ops_per_sec", int64(float64(last.commands-first.commands)/seconds))
	in.Set("instantaneous_input_kbps", fmt.Sprintf("%.2f", float64(last.received-first.received)/1024/seconds))
	in.Set("instantaneous_output_kbps", fmt.Sprintf("%.2f", float64(last.sent-first.sent)/1024/seconds))
}
