package sockets

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/respmux/respmux/internal/request/dispatch"
	"github.com/respmux/respmux/internal/request/executor"
	"github.com/respmux/respmux/internal/request/executor/enginetest"
	"github.com/respmux/respmux/transport"
)

func TestShutdownAnswersWhatWasReceived(t *testing.T) {
	onEachNetwork(t, transport.Limits{}, func(t *testing.T, r *rig) {
		idle, blocked := r.dial().ping(), r.dial().send("BLOCK\n")
		loading := r.dial().send("LOAD\nPING\n")
		r.awaitWaiting(2)
		late := r.dial().ping().send("ECHO late\n")

		done := make(chan error)
		go func() { done <- r.shutdown() }()
		idle.expectEOF()
		blocked.expectEOF()
		late.expect(bulk("late")).expectEOF()
		r.do("WAKE")
		loading.expect("+WOKEN\r\n+PONG\r\n").expectEOF()
		must(t, <-done)
	})
}

func TestShutdownWaitsForARunningCommand(t *testing.T) {
	onEachNetwork(t, transport.Limits{}, func(t *testing.T, r *rig) {
		running := make(chan struct{})
		r.onConsumer("SLOW", func(s *enginetest.Session, _ [][]byte) {
			close(running)
			<-r.draining.Done()
			s.Write("+DONE\r\n")
		})
		c := r.dial().send("SLOW\n")
		<-running
		must(t, r.shutdown())
		c.expect("+DONE\r\n").expectEOF()
	})
}

// onConsumer adds a command to the running engine.
func (r *rig) onConsumer(name string, command enginetest.Command) {
	r.engine.Loop.Post(func() { r.engine.Commands[name] = command })
	r.do("PING")
}

func TestShutdownGivesUpWithItsContext(t *testing.T) {
	onEachNetwork(t, transport.Limits{}, func(t *testing.T, r *rig) {
		r.do("SET", "k", pattern(1<<20))
		r.dial().send(strings.Repeat("GET k\n", 100)).expect("$")
		r.dial().send("LOAD\n")
		r.awaitWaiting(1)
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		if err := r.Shutdown(ctx); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v, want the context's error", err)
		}
	})
}

func TestLongCommandThatServesOthersFreesItsReactor(t *testing.T) {
	onEachNetwork(t, transport.Limits{}, func(_ *testing.T, r *rig) {
		killed := false
		r.onConsumer("KILL", func(s *enginetest.Session, _ [][]byte) {
			killed = true
			s.Write("+OK\r\n")
		})
		running := make(chan struct{})
		r.onConsumer("SCRIPT", func(s *enginetest.Session, _ [][]byte) {
			s.Write("*1\r\n")
			for close(running); !killed; {
				r.engine.Loop.ServeOthers()
			}
			s.Write("+KILLED\r\n")
		})
		c := r.dial().send("SCRIPT\n")
		<-running
		r.dial().ping() // one on each reactor
		r.dial().ping().send("KILL\n").expect("+OK\r\n")
		c.expect("*1\r\n+KILLED\r\n")
	})
}

func TestPeerDescribesTheClient(t *testing.T) {
	onEachNetwork(t, transport.Limits{}, func(t *testing.T, r *rig) {
		peers := make(chan dispatch.Peer, 1)
		r.onConsumer("WHO", func(s *enginetest.Session, _ [][]byte) { peers <- s.Link.Peer() })
		c := r.dial().send("WHO\n")
		got, addr := <-peers, r.Addrs()[0]
		want := dispatch.Peer{Network: addr.Network(), Remote: c.LocalAddr().String(), Local: addr.String(), FD: got.FD}
		if want.Network == "unix" {
			want.Remote, want.Local = want.Local+":0", want.Local+":0"
		}
		if got != want || got.FD < 0 {
			t.Errorf("got %+v, want %+v", got, want)
		}
	})
}

func TestListenBindsAllOrNothing(t *testing.T) {
	taken := Endpoint{Addr: newRig(t, "tcp", transport.Limits{}).Addrs()[0].String(), Redis: true}
	free := socketPath(t)
	_, err := Listen(executor.New(nil, executor.Options{}), Config{Endpoints: []Endpoint{{Addr: free}, taken}}, transport.Limits{})
	if bad, ok := errors.AsType[*ListenError](err); !ok || bad.Endpoint != taken || !errors.Is(err, syscall.EADDRINUSE) {
		t.Errorf("got %v, want the second address in use", err)
	}
	if _, err := os.Lstat(free); err == nil {
		t.Error("the first endpoint is still bound")
	}
}

func TestListenRefusesUnusableEndpoints(t *testing.T) {
	for want, endpoint := range map[string]Endpoint{
		"missing port":   {Addr: "127.0.0.1"},
		"host:port or":   {Addr: "redis://127.0.0.1:0"},
		"unix:PATH":      {Addr: "unix:"},
		"no certificate": {Addr: "127.0.0.1:0", TLS: &tls.Config{}},
	} {
		if _, err := Listen(executor.New(nil, executor.Options{}), Config{Endpoints: []Endpoint{endpoint}}, transport.Limits{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", endpoint.Addr, err, want)
		}
	}
}

func TestListenReplacesOnlyAStaleSocket(t *testing.T) {
	listen := func(path string) error {
		s, err := Listen(executor.New(nil, executor.Options{}), Config{Endpoints: []Endpoint{{Addr: path}}}, transport.Limits{})
		if err == nil {
			must(t, s.Shutdown(t.Context()))
		}
		return err
	}
	path := socketPath(t)
	live, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	must(t, err)
	if err := listen(path); !errors.Is(err, syscall.EADDRINUSE) {
		t.Errorf("over a live socket: got %v", err)
	}
	live.SetUnlinkOnClose(false)
	_ = live.Close()
	must(t, listen(path))

	must(t, os.WriteFile(path, []byte("precious"), 0o600))
	err = listen(path)
	if kept, _ := os.ReadFile(path); err == nil || string(kept) != "precious" {
		t.Errorf("over a file: got %v, and the file holds %q", err, kept)
	}
}

// inChild reports whether this is a process that runs only this test. If it is
// not, it starts one, and fails unless that passes and prints nothing else.
func inChild(t *testing.T) bool {
	const marker = "RESPMUX_TEST_CHILD"
	if os.Getenv(marker) != "" {
		return true
	}
	child := exec.CommandContext(t.Context(), os.Args[0], fmt.Sprintf("-test.run=^%s$", t.Name()))
	child.Env = append(os.Environ(), marker+"=1", "GOCOVERDIR="+t.TempDir())
	out, err := child.CombinedOutput()
	if text, _, _ := strings.Cut(string(out), "coverage:"); err != nil || text != "PASS\n" {
		t.Errorf("the child ended with %v, and printed:\n%s", err, out)
	}
	return false
}

func TestTwoServersPrintNothing(t *testing.T) {
	if !inChild(t) {
		return
	}
	a, b := newRig(t, "tcp", transport.Limits{}), newRig(t, "unix", transport.Limits{})
	a.dial().ping()
	must(t, a.shutdown())
	b.dial().ping().send("*x\r\n").expect("-ERR")
}

func TestServerOutlivesAShortageOfDescriptors(t *testing.T) {
	if !inChild(t) {
		return
	}
	r := newRig(t, "tcp", transport.Limits{})
	old := r.dial().ping()
	must(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: 64, Max: 64}))
	var hoard []*os.File
	for f, err := os.Open(os.DevNull); err == nil; f, err = os.Open(os.DevNull) {
		hoard = append(hoard, f)
	}
	_ = hoard[0].Close()
	r.dial() // takes the last, so that accepting it fails
	for range 100 {
		old.ping()
	}
	for _, f := range hoard[1:] {
		_ = f.Close()
	}
	r.dial().ping()
}
