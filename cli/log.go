package cli

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/respmux/respmux/router"
)

// A logLevel is the setting loglevel, which takes Redis's names and the usual ones.
type logLevel struct{ zap.AtomicLevel }

func (logLevel) Type() string { return "level" }

func (l logLevel) Set(text string) error {
	level, ok := map[string]zapcore.Level{
		"debug": zap.DebugLevel, "verbose": zap.DebugLevel, "notice": zap.InfoLevel, "info": zap.InfoLevel,
		"warning": zap.WarnLevel, "warn": zap.WarnLevel, "error": zap.ErrorLevel, "nothing": zap.ErrorLevel,
	}[strings.ToLower(strings.TrimSpace(text))]
	if !ok {
		return errors.New("write one of debug, notice, warning, error")
	}
	l.SetLevel(level)
	return nil
}

func (l logLevel) String() string {
	switch l.Level() {
	case zap.InfoLevel:
		return "notice"
	case zap.WarnLevel:
		return "warning"
	}
	return l.Level().String()
}

func (l logLevel) setting() router.Setting {
	return router.Setting{
		Name: "loglevel",
		Get:  func(*router.Host) string { return l.String() },
		Set:  func(_ *router.Host, value string) error { return l.Set(value) },
	}
}

func (c *config) logger(w io.Writer) *zap.Logger {
	fields := zap.NewProductionEncoderConfig()
	fields.EncodeTime, fields.EncodeDuration = zapcore.ISO8601TimeEncoder, zapcore.StringDurationEncoder
	encoder := zapcore.NewJSONEncoder(fields)
	if c.logFormat == "text" {
		fields.EncodeLevel, fields.ConsoleSeparator = zapcore.CapitalLevelEncoder, " "
		encoder = zapcore.NewConsoleEncoder(fields)
	}
	return zap.New(zapcore.NewCore(encoder, zapcore.Lock(zapcore.AddSync(w)), c.logLevel.AtomicLevel))
}

// A logFile is opened for each line, as Redis's is, so that rotating it needs no signal.
type logFile string

func (path logFile) Write(line []byte) (int, error) {
	f, err := os.OpenFile(string(path), os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o640)
	if err != nil {
		return 0, err
	}
	n, err := f.Write(line)
	return n, errors.Join(err, f.Close())
}

func (c *config) openLog(stderr io.Writer) (io.Writer, error) {
	if c.logFile == "" {
		return stderr, nil
	}
	if _, err := logFile(c.logFile).Write(nil); err != nil {
		return nil, fmt.Errorf(`logfile: %w; give --logfile "" for standard error`, err)
	}
	return logFile(c.logFile), nil
}

// A notice is a warning about the configuration.
type notice struct {
	text  string
	field zap.Field
}

func (s *server) notice(text string, field zap.Field) {
	s.notices = append(s.notices, notice{text, field})
}

func (s *server) logNotices(log *zap.Logger) {
	for _, n := range s.notices {
		log.Warn(n.text, n.field)
	}
}

// greet writes the first lines of the log.
func (s *server) greet(log *zap.Logger) {
	log.Info("starting", zap.String("version", version()), zap.String("connect_with", s.clientCommand()))
	dir, _ := filepath.Abs(s.storage.options.Dir) // it is only shown
	switch {
	case s.storage.options.Dir == "":
		log.Info("data is not kept when the server stops; set dir to keep it")
	case s.storage.appendOnly:
		log.Info("data is kept, with every change logged", zap.String("dir", dir))
	default:
		log.Info("data is kept in snapshots, so a crash loses the changes since the last", zap.String("dir", dir))
	}
	s.logNotices(log)
}

// clientCommand returns a command line that reaches the server.
func (s *server) clientCommand() string {
	addr, command := slices.Concat(s.redisListen, s.listen, s.tlsRedisListen, s.tlsListen)[0], "redis-cli"
	if len(s.redisListen)+len(s.listen) == 0 {
		command += " --tls"
	}
	if s.access.Password != "" {
		command += " --askpass"
	}
	host, port, _ := net.SplitHostPort(addr)
	switch {
	case socketPath(addr) != "":
		return command + " -s " + socketPath(addr)
	case port == "0":
		port = "PORT" // which a later line gives
	}
	if host != "" && host != "127.0.0.1" && host != "0.0.0.0" {
		command += " -h " + host
	}
	return command + " -p " + port
}
