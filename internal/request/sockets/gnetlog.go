package sockets

// This file gives gnet the server's logger. Gnet makes any logger that it is given the logger of
// the whole process, so a reactor puts the program's own back once it has started.

import (
	"github.com/panjf2000/gnet/v2/pkg/logging"
	"go.uber.org/zap"
)

// A gnetLog logs warnings at debug level. gnet warns of an event for a closed socket, which is
// usual here: a round closes sockets whose events the loop has yet to come to.
type gnetLog struct {
	*zap.SugaredLogger
	replaced processLogger
}

func (l gnetLog) Warnf(format string, args ...any) { l.Debugf(format, args...) }

type processLogger struct {
	logger  logging.Logger
	flusher logging.Flusher
}

// programLogger returns the process-wide logger that the program has chosen, even while another
// server that is starting has replaced it.
func programLogger() processLogger {
	flusher, logger := logging.GetDefaultFlusher(), logging.GetDefaultLogger()
	if ours, ok := logger.(gnetLog); ok {
		return ours.replaced
	}
	if flusher == nil { // another server may have put both back between the two reads
		flusher = logging.GetDefaultFlusher()
	}
	return processLogger{logger, flusher}
}
