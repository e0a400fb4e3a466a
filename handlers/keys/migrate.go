package keys

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/respmux/respmux/handlers/internal/journal"
	"github.com/respmux/respmux/handlers/internal/rdb"
	"github.com/respmux/respmux/router"
)

// Keys are sent, and then deleted, in batches that end at either of these sizes.
const (
	migrateBatchKeys  = 256
	migrateBatchBytes = 1 << 20
)

func installMigrate(r *router.Router) {
	// It connects to any address, so a user who is denied administration is denied it too.
	r.Handle("migrate :group :host :port<int> :key<key> :db<int> :timeout<int> [*options]", migrate,
		router.Frees(), router.Keys("key", migratedKeys), router.Flags(router.Secret), router.Fallback(),
		router.Categories("dangerous"), router.DeniedBy("@admin"),
		router.Summary("Move a key, or several KEYS, to another server. Takes COPY, REPLACE, AUTH and AUTH2."))
}

// A migration is what MIGRATE was asked to do.
type migration struct {
	keys          [][]byte
	copy, replace bool
	login         [][]byte // the arguments of AUTH
}

// parseMigration is given the words from the key on. No pattern can state them, since
// KEYS takes all that follow it.
func parseMigration(words [][]byte) (m migration, err error) {
	m.keys = words[:1]
	for options := words[min(3, len(words)):]; len(options) > 0; options = options[1:] {
		switch option := strings.ToLower(string(options[0][:min(len(options[0]), 16)])); {
		case option == "copy":
			m.copy = true
		case option == "replace":
			m.replace = true
		case option == "auth" && len(options) > 1:
			m.login, options = options[1:2], options[1:]
		case option == "auth2" && len(options) > 2:
			m.login, options = options[1:3], options[2:]
		case option == "keys" && len(words[0]) > 0:
			return m, errors.New("When using MIGRATE KEYS option, the key argument must be set to the empty string")
		case option == "keys":
			m.keys = options[1:]
			return m, nil
		default:
			return m, router.ErrSyntax
		}
	}
	return m, nil
}

func migratedKeys(words [][]byte) [][]byte {
	m, _ := parseMigration(words)
	return m.keys
}

func migrate(c *router.Context) error {
	m, err := parseMigration(c.From("key"))
	if err != nil {
		return err
	}
	to := &target{addr: net.JoinHostPort(c.String("host"), c.String("port")), timeout: time.Second}
	if ms := c.Int("timeout"); ms > 0 {
		to.timeout = time.Duration(min(ms, 1<<31)) * time.Millisecond
	}
	defer to.close()

	var refusal error // the first; the other keys still go
	for len(m.keys) > 0 {
		keys, replies, err := m.sendBatch(c, to)
		for i, reply := range replies {
			switch {
			case reply.Err() == nil && !m.copy:
				c.Cache().Delete(keys[i])
			case reply.Err() != nil && refusal == nil:
				refusal = refusedBy(reply)
			}
		}
		if err != nil {
			return err
		}
	}
	switch {
	case refusal != nil:
		return refusal
	case to.conn == nil:
		c.Reply().Status("NOKEY")
		return nil
	}
	return c.ReplyOK()
}

// sendBatch takes some of the keys, and sends a RESTORE for each of those that exist. It returns those,
// and the replies that came before any error.
func (m *migration) sendBatch(c *router.Context, to *target) (keys [][]byte, replies []router.Reply, err error) {
	var commands []io.Reader
	var payloads []*rdb.Payload
	defer func() {
		for _, payload := range payloads {
			payload.Close()
		}
	}()
	for size := int64(0); len(m.keys) > 0 && len(keys) < migrateBatchKeys && size < migrateBatchBytes; m.keys = m.keys[1:] {
		it, ok := c.Cache().Peek(m.keys[0])
		if !ok {
			continue
		}
		payload, err := rdb.Dump(c.Host(), it, "", c.Conn())
		if err != nil {
			return nil, nil, err
		}
		keys, payloads, size = append(keys, m.keys[0]), append(payloads, payload), size+int64(len(it.Key))+payload.Size()
		var ttl int64
		if it.ExpiresAt != 0 {
			ttl = max(it.ExpiresAt-c.Now().UnixMilli(), 1)
		}
		commands = append(commands, m.restoreCommand(m.keys[0], ttl, payload)...)
	}
	if len(keys) == 0 {
		return nil, nil, nil
	}
	db := c.Bytes("db")
	c.Await(func() {
		if err = to.open(m.login, db); err == nil {
			replies, err = to.exchange(io.MultiReader(commands...), len(keys))
		}
	})
	return keys, replies, err
}

func (m *migration) restoreCommand(key []byte, ttl int64, payload *rdb.Payload) []io.Reader {
	words, end, number := 4, "\r\n", strconv.FormatInt(ttl, 10)
	if m.replace {
		words, end = 5, "\r\n$7\r\nREPLACE\r\n"
	}
	return []io.Reader{
		strings.NewReader(fmt.Sprintf("*%d\r\n$7\r\nRESTORE\r\n$%d\r\n", words, len(key))), bytes.NewReader(key),
		strings.NewReader(fmt.Sprintf("\r\n$%d\r\n%s\r\n$%d\r\n", len(number), number, payload.Size())), payload.Reader(),
		strings.NewReader(end),
	}
}

func refusedBy(reply router.Reply) error {
	return fmt.Errorf("Target instance replied with error: %.512s", reply.Text)
}

// A target is the server that keys go to. Its timeout bounds each wait, and not the whole.
type target struct {
	addr    string
	timeout time.Duration
	conn    net.Conn
	replies *bufio.Reader
}

// open connects, logs in and selects a database, unless it already has.
func (t *target) open(login [][]byte, db []byte) (err error) {
	if t.conn != nil {
		return nil
	}
	if t.conn, err = net.DialTimeout("tcp", t.addr, t.timeout); err != nil {
		return router.Errorf("IOERR", "error or timeout connecting to the client")
	}
	t.replies = bufio.NewReader(t.conn)
	var commands []byte
	n := 1
	if login != nil {
		commands, n = journal.AppendCommand(nil, append([][]byte{[]byte("AUTH")}, login...)...), 2
	}
	replies, err := t.exchange(bytes.NewReader(journal.AppendCommand(commands, []byte("SELECT"), db)), n)
	for _, reply := range replies {
		if reply.Err() != nil {
			return refusedBy(reply)
		}
	}
	return err
}

// exchange sends n commands, and returns the replies that came before any error.
func (t *target) exchange(commands io.Reader, n int) (replies []router.Reply, err error) {
	out := bufio.NewWriterSize(t, 64<<10)
	if _, err := io.Copy(out, commands); err != nil || out.Flush() != nil {
		return nil, router.Errorf("IOERR", "error or timeout writing to target instance")
	}
	for range n {
		_ = t.conn.SetReadDeadline(time.Now().Add(t.timeout)) // if it is closed, the read fails
		line, err := t.replies.ReadSlice('\n')
		if err != nil || len(line) < 3 || line[0] != '+' && line[0] != '-' {
			return replies, router.Errorf("IOERR", "error or timeout reading to target instance")
		}
		reply := router.Reply{Kind: router.KindStatus, Text: strings.TrimSpace(string(line[1:]))}
		if line[0] == '-' {
			reply.Kind = router.KindError
		}
		replies = append(replies, reply)
	}
	return replies, nil
}

// Write gives each piece of a large value the whole timeout.
func (t *target) Write(data []byte) (done int, err error) {
	for done < len(data) && err == nil {
		_ = t.conn.SetWriteDeadline(time.Now().Add(t.timeout)) // if it is closed, the write fails
		var n int
		n, err = t.conn.Write(data[done:min(done+64<<10, len(data))])
		done += n
	}
	return done, err
}

func (t *target) close() {
	if t.conn != nil {
		_ = t.conn.Close() // every reply that counts has been read
	}
}
