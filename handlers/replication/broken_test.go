package replication_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/handlers/persist"
	"github.com/respmux/respmux/router"
)

// mockPrimary answers each PSYNC with the given bytes.
func mockPrimary(t *testing.T, answer string) (addr string) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			in := bufio.NewReader(conn)
			for _, reply := range []string{"+OK\r\n", answer} {
				_, _ = router.ReadReply(in)
				_, _ = io.WriteString(conn, reply)
			}
			_, _ = io.Copy(io.Discard, in)
			conn.Close()
		}
	}()
	return listener.Addr().String()
}

func TestABrokenPrimaryIsNamedAndNotObeyed(t *testing.T) {
	const snapshot = "REDIS0010\xfe\x00\x00\x03new\x01v\xff\x00\x00\x00\x00\x00\x00\x00\x00" // with no checksum
	mark := strings.Repeat("a", 40)
	full := "\n+FULLRESYNC " + mark + " 7\r\n\n\n"
	synced := full + fmt.Sprintf("$%d\r\n%s", len(snapshot), snapshot)
	for name, test := range map[string]struct{ answer, cause, keys, halted string }{
		"no PSYNC":            {"-ERR unknown command\r\n", "refused PSYNC: ERR unknown", "old", "0"},
		"nothing to continue": {"+CONTINUE\r\n", `answered PSYNC with "+CONTINUE"`, "old", "0"},
		"a negative length":   {full + "$-1\r\n", `begins with "$-1"`, "old", "0"},
		"a short length":      {full + "$12\r\n" + snapshot, "unexpected EOF", "old", "0"},
		"another mark":        {full + "$EOF:" + mark + "\r\n" + snapshot + strings.ToUpper(mark), "mark", "old", "0"},
		"a bad checksum":      {synced[:len(synced)-1] + "x", "checksum", "old", "0"},
		"a later format":      {strings.Replace(synced, "0010", "0099", 1), "version", "old", "1"},
		"no command":          {synced + "hello\r\n", "not a command", "new", "1"},
		"administration":      {synced + "*3\r\n$9\r\nREPLICAOF\r\n$2\r\nNO\r\n$3\r\nONE\r\n", "not a change to the data", "new", "1"},
		"a failing command":   {synced + "*2\r\n$4\r\nINCR\r\n$3\r\nnew\r\n", `"INCR": value is not an integer`, "new", "1"},
	} {
		t.Run(name, func(t *testing.T) {
			replica := start(t)
			replica.Run("set old 1")
			replica.Follow(mockPrimary(t, test.answer))
			replica.AwaitInfo("master_link_error", test.cause)
			replica.Expect("keys *", `["`+test.keys+`"]`)
			if got := replica.Info()["master_link_halted"]; got != test.halted {
				t.Errorf("master_link_halted is %s, want %s", got, test.halted)
			}
		})
	}
}

func TestALoadThatFailsLeavesNoPartOfTheData(t *testing.T) {
	var broken atomic.Bool
	notes := func() router.Plugin {
		kind := &cache.ValueType[string]{
			Name: "note", Size: func(s string) int { return len(s) },
			Encode: func(dst []byte, s string) []byte { return append(dst, s...) },
			Decode: func(data []byte) (string, error) {
				if broken.Load() {
					return "", errors.New("written by a later version")
				}
				return string(data), nil
			},
		}
		return router.PluginFunc(func(r *router.Router) {
			r.AddValueType(kind)
			r.Handle("note :group :key<key>", func(c *router.Context) error {
				if err := kind.Set(c.Cache(), c.Bytes("key"), "text"); err != nil {
					return err
				}
				return c.ReplyOK()
			}, router.Writes())
		})
	}
	primary := start(t, notes())
	primary.Run("set a 1", "select 1", "note n")
	replica := (&stored{t: t, storage: persist.Options{Dir: t.TempDir()}, late: notes}).start()
	replica.Run("set old 1")
	failToCopy := func() {
		broken.Store(true)
		replica.Follow(primary.Addr)
		replica.AwaitInfo("master_link_error", "later version")
		replica.Expect("dbsize", "0")
		broken.Store(false)
	}

	failToCopy()
	expectError(t, replica.Node, "save", "no complete copy")
	expectError(t, replica.Node, "bgsave", "no complete copy")
	replica.stop()
	replica.start().Expect("keys *", `["old"]`)

	failToCopy()
	replica.Run("replicaof no one", "set promoted 1")
	replica.Expect("waitaof 1 0 0", "[1 0]")
	replica.copied().start().Expect("keys *", `["promoted"]`)

	failToCopy()
	replica.Follow(primary.Addr)
	primary.ExpectCopies(replica.Node)
}
