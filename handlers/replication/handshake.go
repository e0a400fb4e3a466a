package replication

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/respmux/respmux/handlers/internal/journal"
	"github.com/respmux/respmux/router"
)

// A session is one connection to the primary. It runs off the consumer.
type session struct {
	link   *link
	socket net.Conn
	in     *bufio.Reader
	config config // as it was when the session began

	timeout atomic.Int64 // in seconds; it follows CONFIG SET
	acks
}

// attempt connects and follows the stream, and returns what ended that.
func (l *link) attempt() error {
	s := &session{link: l, acks: acks{ackNow: make(chan struct{}, 1)}}
	psync := []string{"PSYNC", "?", "-1"}
	err := l.call(func() error {
		s.config = l.config
		if l.history.live {
			psync = []string{"PSYNC", l.history.id, strconv.FormatInt(l.history.end+1, 10)}
		}
		if l.failover != nil {
			psync = append(psync, "FAILOVER")
		}
		return nil
	})
	if err != nil {
		return err
	}
	ctx, hangup := context.WithCancel(l.ctx)
	defer hangup()
	if err := s.dial(ctx); err != nil {
		return err
	}
	if err := s.introduce(); err != nil {
		return err
	}
	answer, err := s.ask(psync...)
	if err != nil {
		return err
	}
	err = l.call(func() error {
		l.endFailover()
		return nil
	})
	if err != nil {
		return err
	}
	s.applied.Store(-1)
	s.synced.Store(-1)
	l.host.Go(func(context.Context) { s.acknowledge(ctx) })
	if err := s.synchronize(strings.Fields(answer), psync[1] != "?"); err != nil {
		return err
	}
	err = l.call(func() error {
		l.up(s.socket.RemoteAddr().String(), hangup)
		s.applied.Store(l.history.end)
		return nil
	})
	if err != nil {
		return err
	}
	s.requestAck()
	return s.follow()
}

// dial opens a connection that lasts until ctx ends.
func (s *session) dial(ctx context.Context) (err error) {
	dialer, addr := &net.Dialer{Timeout: seconds(s.config.timeout)}, s.link.primary.String()
	if config := s.link.options.TLS; config != nil {
		s.socket, err = (&tls.Dialer{NetDialer: dialer, Config: config}).DialContext(ctx, "tcp", addr)
	} else {
		s.socket, err = dialer.DialContext(ctx, "tcp", addr)
	}
	if err == nil {
		context.AfterFunc(ctx, func() { _ = s.socket.Close() })
		s.timeout.Store(s.config.timeout)
		s.in = bufio.NewReaderSize(s, 16<<10)
	}
	return err
}

func (s *session) introduce() error {
	var commands [][]string
	switch c := s.config; {
	case c.user != "":
		commands = append(commands, []string{"AUTH", c.user, c.password})
	case c.password != "":
		commands = append(commands, []string{"AUTH", c.password})
	}
	about := []string{"REPLCONF", "listening-port", strconv.FormatInt(s.ownPort(), 10), "capa", "eof", "capa", "psync2", "capa", ownCapability}
	if s.config.announceIP != "" {
		about = append(about, "ip-address", s.config.announceIP)
	}
	for _, command := range append(commands, about) {
		if _, err := s.ask(command...); err != nil {
			return err
		}
	}
	return nil
}

// ownPort prefers the Redis dialect, which Sentinel hands on to stock clients.
func (s *session) ownPort() int64 {
	if s.config.announcePort != 0 {
		return s.config.announcePort
	}
	for _, dialect := range []router.Dialect{router.RedisDialect, router.GroupDialect} {
		if addr, ok := s.link.host.Addr(dialect).(*net.TCPAddr); ok {
			return int64(addr.Port)
		}
	}
	return 0
}

// synchronize acts on the answer to PSYNC.
func (s *session) synchronize(answer []string, mayContinue bool) error {
	l := s.link
	switch {
	case len(answer) == 3 && answer[0] == "+FULLRESYNC" && len(answer[1]) == idLength:
		if offset, err := strconv.ParseUint(answer[2], 10, 62); err == nil {
			return s.copyAll(answer[1], int64(offset))
		}
	case len(answer) > 0 && answer[0] == "+CONTINUE" && mayContinue:
		return l.call(func() error {
			if len(answer) > 1 && answer[1] != l.history.id {
				l.history.rename(answer[1])
				l.cutAll("the stream has a new id")
			}
			return nil
		})
	}
	return fmt.Errorf("the primary answered PSYNC with %.128q", strings.Join(answer, " "))
}

// ask sends a command, and returns the line that answers it.
func (s *session) ask(command ...string) (string, error) {
	if err := s.write(encode(command...)); err != nil {
		return "", err
	}
	return s.readLine(command[0])
}

func encode(command ...string) []byte {
	words := make([][]byte, len(command))
	for i, word := range command {
		words[i] = []byte(word)
	}
	return journal.AppendCommand(nil, words...)
}

// readLine skips the empty lines that a busy primary sends to keep the connection alive.
func (s *session) readLine(request string) (string, error) {
	for {
		raw, err := s.in.ReadSlice('\n')
		switch line := strings.TrimSpace(string(raw)); {
		case err != nil:
			return "", fmt.Errorf("no answer to %s: %w", request, err)
		case strings.HasPrefix(line, "-"):
			return "", refusedError{fmt.Errorf("the primary refused %s: %.256s", request, line[1:])}
		case line != "":
			return line, nil
		}
	}
}

var errHungUp = errors.New("the primary closed the connection")

// Read reads from the socket, and gives up on a primary that stays silent.
func (s *session) Read(into []byte) (int, error) {
	now := time.Now()
	s.link.heardAt.Store(now.UnixNano())
	if err := s.socket.SetReadDeadline(now.Add(seconds(s.timeout.Load()))); err != nil {
		return 0, err
	}
	n, err := s.socket.Read(into)
	if errors.Is(err, io.EOF) {
		err = errHungUp
	}
	return n, err
}

func (s *session) write(data []byte) error {
	if err := s.socket.SetWriteDeadline(time.Now().Add(seconds(s.timeout.Load()))); err != nil {
		return err
	}
	_, err := s.socket.Write(data)
	return err
}
