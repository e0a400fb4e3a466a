package load

import (
	"bytes"
	"fmt"
	"net"
	"strconv"
	"time"
)

// A Bulk sends commands that were encoded beforehand, and reads past their replies without
// parsing them. It leaves the machine's time to the server and to a probe.
type Bulk struct {
	conn   net.Conn
	buffer []byte
}

const endMark = "the-end-of-the-replies"

// DialBulk connects, and selects a database.
func DialBulk(addr string, db int) (*Bulk, error) {
	conn, err := net.Dial("tcp", addr)
	if err != nil {
		return nil, err
	}
	b := &Bulk{conn, make([]byte, 256<<10)}
	if err := b.Run(Encode(nil, "SELECT", strconv.Itoa(db)), "+OK"); err != nil {
		conn.Close()
		return nil, err
	}
	return b, nil
}

// Close disconnects.
func (b *Bulk) Close() { b.conn.Close() }

// Encode appends a command.
func Encode(dst []byte, words ...string) []byte {
	dst = fmt.Appendf(dst, "*%d\r\n", len(words))
	for _, word := range words {
		dst = append(strconv.AppendInt(append(dst, '$'), int64(len(word)), 10), "\r\n"...)
		dst = append(append(dst, word...), "\r\n"...)
	}
	return dst
}

// Run sends commands, and returns once they have all been answered. It fails unless the replies
// begin with want, or if they end with an error.
func (b *Bulk) Run(commands []byte, want string) error {
	if err := b.conn.SetDeadline(time.Now().Add(5 * time.Minute)); err != nil {
		return err
	}
	sent := make(chan error, 1)
	go func() {
		_, err := (&net.Buffers{commands, Encode(nil, "ECHO", endMark)}).WriteTo(b.conn)
		sent <- err
	}()
	var head, tail []byte
	const kept = 256
	for !bytes.HasSuffix(tail, []byte(endMark+"\r\n")) {
		n, err := b.conn.Read(b.buffer)
		if err != nil {
			return fmt.Errorf("after %.60q: %w", head, err)
		}
		head = append(head, b.buffer[:min(n, kept-len(head))]...)
		tail = append(tail[max(len(tail)-kept, 0):], b.buffer[max(n-kept, 0):n]...)
	}
	if !bytes.HasPrefix(head, []byte(want)) || bytes.Contains(tail, []byte("\r\n-ERR")) || bytes.Contains(tail, []byte("\r\n-EXECABORT")) {
		return fmt.Errorf("the replies begin with %.60q and end with %q, want %q", head, tail[max(len(tail)-120, 0):], want)
	}
	return <-sent
}
