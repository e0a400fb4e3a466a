package persist

import (
	"strconv"
	"testing"

	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/router"
)

// A lateWriter sets a key as it stops.
type lateWriter string

func (lateWriter) Install(*router.Router) {}

func (key lateWriter) Stop(h *router.Host) error {
	return h.Groups().Default().Cache().Set([]byte(key), []byte("kept"))
}

func TestWhatEarlierPluginsWriteAsTheyStopIsKept(t *testing.T) {
	for _, noLog := range []bool{false, true} {
		options := Options{Dir: t.TempDir(), NoLog: noLog}
		s := setup{Options: options, plugins: append(handlers.Standard(), lateWriter("a"), lateWriter("b"))}.start(t)
		s.run("rpush default list x")
		s.close()

		s = setup{Options: options}.start(t)
		s.expect("exists default a b", "2")
		s.expect("llen default list", "1")
	}
}

// A stopCounter is a replicator whose position is how often it has been stopped.
type stopCounter struct {
	stops   int
	resumed string
}

func (*stopCounter) Install(*router.Router) {}
func (c *stopCounter) Position() []byte     { return []byte(strconv.Itoa(c.stops)) }

func (c *stopCounter) Stop(*router.Host) error {
	c.stops++
	return nil
}

func (c *stopCounter) Resume(position []byte) error {
	c.resumed = string(position)
	return nil
}

func TestAReplicatorInstalledEarlierStopsFirst(t *testing.T) {
	options, replicator := Options{Dir: t.TempDir()}, new(stopCounter)
	setup{Options: options, plugins: append(handlers.Standard(), new(stopCounter))}.start(t).close()
	setup{Options: options, plugins: append(handlers.Standard(), replicator)}.start(t).close()
	if replicator.resumed != "1" {
		t.Errorf("the stored position is %q, want the one after Stop", replicator.resumed)
	}
}
