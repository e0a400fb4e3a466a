//go:build !race

// The race detector multiplies the memory that this measures.

package topology

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

// peakResident returns the most memory that the server has had, in megabytes.
func (s *server) peakResident() (megabytes int) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.process.PID()))
	if err != nil {
		s.t.Fatal(err)
	}
	_, peak, _ := strings.Cut(string(status), "VmHWM:")
	if _, err := fmt.Sscan(peak, &megabytes); err != nil {
		s.t.Fatal(err)
	}
	return megabytes >> 10
}

func TestAHugeUnitHarmsNobody(t *testing.T) {
	for _, destinations := range []int{1, 15} {
		primary := startServer(t, `replica-output-limit = "20mb"`, "--dir", t.TempDir())
		replica := startServer(t, "", "--dir", t.TempDir(), "--replicaof", primary.Addr)
		replica.AwaitOffset(primary.Node)
		// The two members tie, so the result of each SORT is logged whole.
		primary.Run("setrange ka 4000000 x", "rpush tied a b", "multi")
		for i := range 75 {
			primary.Run(fmt.Sprintf("sort tied by w* alpha get k* store d%d", i%destinations))
		}
		primary.Run("exec", "select 1", "set neighbour ok", "select 0")
		replica.AwaitOffset(primary.Node)
		primary.ExpectSyncs(1, 0)

		for _, s := range []*server{replica, primary} {
			peak := s.peakResident()
			t.Logf("%d destinations: %d MB", destinations, peak)
			if peak > 200+4*destinations {
				t.Errorf("with %d destinations, a server took %d MB", destinations, peak)
			}
			s.process.Kill()
		}
		for _, s := range []*server{replica, primary} { // so the replica has only what it has stored
			s.start()
			if first := s.Do("lindex", fmt.Sprint("d", destinations-1), "0").Text; first != strings.Repeat("\x00", 4000000)+"x" {
				t.Errorf("the last result begins with %d other bytes", len(first))
			}
			s.Expect("dbsize", fmt.Sprint(destinations+2))
		}
	}
}
