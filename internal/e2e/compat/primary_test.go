package compat

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

// releasedAnswer is how both releases answer a command that comes before PSYNC.
func releasedAnswer(words []string) string {
	switch name, args := strings.ToLower(words[0]), words[1:]; {
	case name == "ping":
		return "+PONG\r\n"
	case name != "replconf":
		return fmt.Sprintf("-ERR unknown command '%s', with args beginning with: \r\n", words[0])
	case len(args)%2 != 0:
		return "-ERR syntax error\r\n"
	}
	for pair := range slices.Chunk(words[1:], 2) {
		switch option := strings.ToLower(pair[0]); option {
		case "listening-port", "ip-address", "capa", "rdb-only":
		case "ack", "getack":
			return ""
		default:
			return "-ERR Unrecognized REPLCONF option: " + option + "\r\n"
		}
	}
	return "+OK\r\n"
}

func TestTheMockAnswersAsTheReleaseDid(t *testing.T) {
	for line := range strings.Lines(firstRelease().fixture("stream/handshake.txt") + secondRelease().fixture("stream/handshake.txt")) {
		request, answer, _ := strings.Cut(strings.TrimSpace(line), " => ")
		if got, want := releasedAnswer(strings.Fields(request)), must(strconv.Unquote(answer)); got != want {
			t.Errorf("%s: got %q, want %q", request, got, want)
		}
	}
}

// A link is the primary's end of one connection from a replica.
type link struct {
	t    *testing.T
	conn net.Conn
	in   *bufio.Reader
}

// accept answers a replica as the release would, and returns the arguments of its PSYNC.
func accept(t *testing.T, listener *net.TCPListener) (*link, string) {
	t.Helper()
	deadline := time.Now().Add(testenv.Patience)
	_ = listener.SetDeadline(deadline)
	conn, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(deadline)
	l := &link{t: t, conn: conn, in: bufio.NewReader(conn)}
	var said []string
	for {
		words := l.receive()
		if !strings.EqualFold(words[0], "psync") {
			said = append(said, words...)
			l.send(releasedAnswer(words))
			continue
		}
		// The recording is what the release sends to a replica with these.
		for _, capability := range []string{"eof", "psync2", "respmux"} {
			if !strings.Contains(strings.ToLower(strings.Join(said, " "))+" ", "capa "+capability+" ") {
				t.Fatalf("the replica did not announce %q in %q", capability, said)
			}
		}
		return l, strings.Join(words[1:], " ")
	}
}

func (l *link) send(data string) {
	l.t.Helper()
	if _, err := io.WriteString(l.conn, data); err != nil {
		l.t.Fatal(err)
	}
}

// receive returns the replica's next command, and passes over empty lines.
func (l *link) receive() []string {
	l.t.Helper()
	for next, _ := l.in.Peek(1); string(next) == "\n"; next, _ = l.in.Peek(1) {
		_, _ = l.in.Discard(1)
	}
	request, err := router.ReadReply(l.in)
	if err != nil || len(request.Elems) == 0 {
		l.t.Fatalf("the replica sent %s, with the error %v", request, err)
	}
	return texts(request)
}

// awaitAck waits until the replica has acknowledged an offset.
func (l *link) awaitAck(offset int) {
	l.t.Helper()
	for {
		words := l.receive()
		isAck := len(words) >= 3 && strings.EqualFold(words[0]+" "+words[1], "replconf ack")
		if isAck && must(strconv.Atoi(words[2])) >= offset {
			return
		}
	}
}

func TestAReplicaFollowsTheRecordedStream(t *testing.T) {
	t.Parallel()
	for _, r := range []release{firstRelease(), secondRelease()} {
		t.Run(r.commit[:7], func(t *testing.T) { followRecordedStream(t, r) })
	}
}

func followRecordedStream(t *testing.T, r release) {
	full, stream, resumed := r.fixture("stream/full.resp"), r.fixture("stream/stream.resp"), r.fixture("stream/resumed.resp")
	var id string
	var offset int
	must(fmt.Sscanf(full, "+FULLRESYNC %s %d", &id, &offset))
	listener := must(net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	t.Cleanup(func() { _ = listener.Close() })
	dir := t.TempDir()
	replica := serve(t, r.current(), dir, "--replicaof", listener.Addr().String())
	subscriber := testenv.Dial(t, replica.addr)
	subscriber.Expect("subscribe news", `["subscribe" "news" 1]`)
	expectMessage := func(text string) {
		t.Helper()
		if got := texts(subscriber.Receive()); !slices.Equal(got, []string{"message", "news", text}) {
			t.Fatalf("the subscriber got %q, want %q", got, text)
		}
	}

	primary, request := accept(t, listener)
	if len(strings.Fields(request)) != 2 {
		t.Fatalf("the release refuses PSYNC %s", request)
	}
	primary.send(full)
	primary.awaitAck(offset)
	replica.expectContents(r.fixture("contents/1.txt"))

	primary.send(stream)
	offset += len(stream)
	primary.awaitAck(offset)
	expectMessage("in the stream")
	replica.expectContents(r.fixture("contents/2.txt"))

	// The link breaks inside a transaction, which the replica must ask for again.
	status, rest, _ := strings.Cut(resumed, "\n")
	before := strings.Index(rest, "*1\r\n$5\r\nMULTI\r\n")
	unfinished, _, _ := strings.Cut(rest, "*1\r\n$4\r\nEXEC\r\n")
	primary.send(unfinished)
	primary.awaitAck(offset + before)
	_ = primary.conn.Close()
	primary, request = accept(t, listener)
	if want := fmt.Sprint(id, " ", offset+before+1); request != want {
		t.Fatalf("the replica sent PSYNC %s, want PSYNC %s", request, want)
	}
	primary.send(status + "\n" + rest[before:])
	primary.awaitAck(offset + len(rest))
	expectMessage("after the break")
	replica.expectContents(r.fixture("contents/3.txt"))

	replica.stop()
	serve(t, r.current(), dir).expectContents(r.fixture("contents/3.txt"))
}
