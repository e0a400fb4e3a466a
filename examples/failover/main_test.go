package main

import (
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
)

const beMain = "FAILOVER_TEST_MAIN"

func TestMain(m *testing.M) {
	if os.Getenv(beMain) == "" {
		os.Exit(m.Run())
	}
	main()
}

func TestSixProcessesStartAndStop(t *testing.T) {
	testenv.Need(t, "redis-sentinel")
	cmd := exec.Command(os.Args[0])
	cmd.Env = append(os.Environ(), beMain+"=1")
	p := testenv.Start(t, cmd)
	stop := func() {
		_ = p.Signal(os.Interrupt)
		if err := p.Wait(t); err != nil {
			t.Errorf("%v: %s", err, p.Output())
		}
	}
	t.Cleanup(stop) // killing it would leave its children
	testenv.Await(t, "the cluster", func() bool { return p.Exited() || strings.Contains(p.Output(), "Ready") })
	started := regexp.MustCompile(`(\S+)  pid (\d+)`).FindAllStringSubmatch(p.Output(), -1)
	if len(started) != 6 {
		t.Fatalf("it printed:\n%s", p.Output())
	}
	primary := testenv.Dial(t, started[0][1])
	primary.Expect("set greeting hello", "OK")
	primary.Expect("wait 2 0", "2")

	stop()
	for _, match := range started {
		if pid, _ := strconv.Atoi(match[2]); syscall.Kill(pid, 0) == nil {
			t.Errorf("the process for %s is still there", match[1])
		}
	}
}
