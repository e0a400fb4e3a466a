package dashboard

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"
)

func TestANewConnectionReplacesTheLeastRecentlyUsedThatServesNobody(t *testing.T) {
	var all connections
	var sockets []net.Conn
	open := func() context.Context {
		socket, _ := net.Pipe()
		sockets = append(sockets, socket)
		return all.add(t.Context(), socket)
	}
	defer all.protect(open())()
	for range maxConns - 1 {
		open()
	}
	all.note(sockets[1], http.StateActive)
	all.note(sockets[5], http.StateClosed) // which leaves room for one
	open()
	open()
	for i, socket := range sockets {
		if isClosed := socket.SetDeadline(time.Time{}) == io.ErrClosedPipe; isClosed != (i == 2) { //nolint:errorlint // a pipe does not wrap it
			t.Errorf("connection %d is closed: %t", i, isClosed)
		}
	}
}

func TestAUserHasFewReportsUnderWay(t *testing.T) {
	d := Plugin(Options{})
	var nested func(depth int, user string) error
	nested = func(depth int, user string) error {
		request := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/metrics", nil)
		request.SetBasicAuth(user, "")
		return d.limitReports(func(http.ResponseWriter, *visit) error {
			switch {
			case depth > 1:
				return nested(depth-1, user)
			case user == "ann":
				return nested(1, "bob")
			}
			return nil
		})(nil, &visit{request: request})
	}
	if err := nested(maxReportsOfUser+1, "ann"); err == nil {
		t.Error("a request beyond the limit was served")
	}
	if err := nested(maxReportsOfUser, "ann"); err != nil || len(d.reports.byUser) > 0 {
		t.Errorf("within the limit: %v, and afterwards these are counted: %v", err, d.reports.byUser)
	}
}
