package persist

import (
	"bytes"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/internal/e2e/testenv"
)

// startWarned starts a server, and returns the warnings that it has logged by then.
func (c setup) startWarned(t *testing.T) (*server, string) {
	t.Helper()
	core, logs := observer.New(zap.WarnLevel)
	c.server = append(c.server, respmux.Logger(zap.New(core)))
	s := c.start(t)
	var warnings strings.Builder
	for _, entry := range logs.All() {
		fmt.Fprintln(&warnings, entry.Message, entry.ContextMap())
	}
	return s, warnings.String()
}

// expectWarning checks that there is a warning with the text want, or none if that is empty.
func expectWarning(t *testing.T, warnings, want string) {
	t.Helper()
	if !strings.Contains(warnings, want) || want == "" && warnings != "" {
		t.Errorf("got the warnings %q, want %q", warnings, want)
	}
}

// redisDump returns a snapshot with no checksum, made at a time, in which k is v.
func redisDump(created string, aux ...string) string {
	text := "REDIS0009"
	for aux = append(aux, "ctime", created); len(aux) > 0; aux = aux[2:] {
		text += fmt.Sprintf("\xfa%c%s%c%s", len(aux[0]), aux[0], len(aux[1]), aux[1])
	}
	return text + "\x00\x01k\x01v\xff" + strings.Repeat("\x00", 8)
}

const redisLog = "*2\r\n$6\r\nSELECT\r\n$1\r\n0\r\n*2\r\n$3\r\nDEL\r\n$1\r\nk\r\n"

// ownDump returns the first snapshot of a new directory, in which k is v.
func ownDump(t *testing.T) string {
	c := setup{Options: Options{Dir: t.TempDir()}}
	s := c.start(t)
	s.run("set 0 k v; save")
	s.close()
	return readDir(t, c.Dir)[dumpName]
}

func TestDataUnderOtherNamesIsNamed(t *testing.T) {
	type files = map[string]string
	older, newer, own := redisDump("100"), redisDump("200"), ownDump(t)
	ownLog := segment{number: 1}.name()
	for name, c := range map[string]struct {
		files            files
		refusal, warning string
	}{
		"only a renamed dump":  {files: files{"redis.db": older}, refusal: "redis.db (a snapshot), but respmux would start empty"},
		"a newer dump":         {files: files{dumpName: older, "6379.rdb": newer}, refusal: "6379.rdb (a snapshot), but respmux would load"},
		"a dump of Valkey's":   {files: files{dumpName: older, "v.rdb": "VALKEY080\xff"}, refusal: "v.rdb"},
		"a log folder":         {files: files{dumpName: newer, "aof/a.manifest": "", "aof/a.1.incr.aof": redisLog}, refusal: "aof (a Redis log)"},
		"inside a log folder":  {files: files{"a.1.base.rdb": redisDump("1", "aof-base", "1"), "a.1.incr.aof": redisLog}, refusal: "a.1.base.rdb (a Redis log) and a.1.incr.aof"},
		"a log of Redis 6":     {files: files{dumpName: newer, "6379.aof": redisDump("100", "aof-preamble", "1") + redisLog}, refusal: "6379.aof (a Redis log)"},
		"a log with times":     {files: files{"journal": "#TS:1\r\n" + redisLog}, refusal: "journal (a Redis log)"},
		"an older dump":        {files: files{dumpName: newer, "monday.rdb": older}, warning: "monday.rdb"},
		"a copy":               {files: files{dumpName: older, "copy.rdb": older}, warning: "copy.rdb"},
		"a dump set aside":     {files: files{"dump.rdb.1": newer}, warning: "dump.rdb.1"},
		"a log set aside":      {files: files{dumpName: older, "appendonly.aof.old": redisLog}, warning: "appendonly.aof.old"},
		"only our own backup":  {files: files{"backup.rdb": own}, warning: "backup.rdb"},
		"beside our snapshot":  {files: files{dumpName: own, "redis.rdb": redisDump("99999999999")}, warning: "redis.rdb"},
		"beside our log":       {files: files{ownLog: string(logHeader(origin, segment{})), "redis.aof": redisLog}, warning: "redis.aof"},
		"files of normal use":  {files: files{"dump.rdb.original-1": newer, "dump.rdb.found-1": newer, ownLog + ".torn-9": redisLog, "temp-7.rdb": newer}},
		"files that hold none": {files: files{"notes": "REDIS is here", "empty.rdb": "", "app/app.manifest": "", "backups/dump.rdb": newer}},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			for name, data := range c.files {
				_ = os.Mkdir(filepath.Dir(filepath.Join(dir, name)), 0o700)
				put(t, filepath.Join(dir, name), []byte(data))
			}
			if err := syscall.Mkfifo(filepath.Join(dir, "pipe.rdb"), 0o600); err != nil {
				t.Fatal(err)
			}
			var report strings.Builder
			err := Check(t.Context(), dir, &report)
			start := setup{Options: Options{Dir: dir}}
			if c.refusal != "" {
				expectError(t, err, c.refusal)
				expectError(t, start.launch(t).store.Wait(t.Context()), c.refusal)
				if logs := must(filepath.Glob(filepath.Join(dir, "log-*"))); len(logs) > 0 {
					t.Errorf("the refused start left %v, so the next would go ahead", logs)
				}
				return
			}
			if err != nil || !strings.Contains(report.String(), c.warning) {
				t.Errorf("the check gave the error %v, and the report:\n%s", err, &report)
			}
			_, warnings := start.startWarned(t)
			expectWarning(t, warnings, c.warning)
		})
	}
}

func TestFilesAsRedisMakesThem(t *testing.T) {
	redis := testenv.StartRedis(t, "--appendonly", "yes", "--appenddirname", "history", "--dbfilename", "data.rdb", "--repl-diskless-sync-delay", "0")
	client := testenv.Dial(t, redis.Addr)
	client.Expect("set k 1", "OK")
	client.Expect("save", "OK")
	piped := must(exec.Command(testenv.Need(t, "redis-cli"), "-u", "redis://"+redis.Addr, "--rdb", "-").Output())
	redis.Kill()
	renamed := setup{Options: Options{Dir: redis.Dir}}
	expectError(t, renamed.launch(t).store.Wait(t.Context()), "data.rdb (a snapshot) and history (a Redis log)")

	c := setup{Options: Options{Dir: t.TempDir()}}
	put(t, filepath.Join(c.Dir, dumpName), piped)
	for _, want := range []string{"2", "3"} { // the second time with a log that follows it
		s, warnings := c.startWarned(t)
		expectWarning(t, warnings, "")
		s.expect("incr 0 k", want)
		s.close()
	}
}

func TestBytesAfterTheSnapshot(t *testing.T) {
	own, unchecked, mark := ownDump(t), redisDump("1"), strings.Repeat("0f", 20)
	for name, c := range map[string]struct{ dump, refusal, warning string }{
		"a mark":                 {dump: own + mark},
		"a mark and no checksum": {dump: unchecked + mark},
		"a mark and a message":   {dump: own + mark + "Transfer finished\n", warning: "bytes:18"},
		"padding":                {dump: own + strings.Repeat("\x00", 300_000), warning: "bytes:300000"},
		"no checksum":            {dump: unchecked + "\n", refusal: "no checksum"},
		"a second snapshot":      {dump: own + mark + own + mark, refusal: "a second snapshot"},
		"commands":               {dump: own + redisLog, refusal: "Redis's log"},
	} {
		t.Run(name, func(t *testing.T) {
			start := setup{Options: Options{Dir: t.TempDir()}}
			put(t, filepath.Join(start.Dir, dumpName), []byte(c.dump))
			if c.refusal != "" {
				start.refuses(t, c.refusal)
				expectError(t, Check(t.Context(), start.Dir, io.Discard), c.refusal)
				return
			}
			s, warnings := start.startWarned(t)
			expectWarning(t, warnings, c.warning)
			s.expect("append 0 k w", "2")
			s.close()
			s = start.start(t)
			s.expect("get 0 k", `"vw"`)
			s.run("save")
			if c.warning != "" && string(must(os.ReadFile(onlyFile(t, start.Dir, "*.original-*")))) != c.dump {
				t.Error("the original was not kept")
			}
		})
	}
}

func TestAnotherDirectorysSnapshotDoesNotDeleteTheLog(t *testing.T) {
	c := setup{Options: Options{Dir: t.TempDir()}}
	s := c.start(t)
	s.run("set 0 precious v")
	s.close()
	path := onlyFile(t, c.Dir, "log-*")
	log := must(os.ReadFile(path))
	put(t, filepath.Join(c.Dir, dumpName), []byte(ownDump(t)))
	s, warnings := c.startWarned(t)
	expectWarning(t, warnings, ".replaced-")
	s.expect("get 0 k", `"v"`)
	if !bytes.Equal(must(os.ReadFile(onlyFile(t, c.Dir, "*.replaced-*"))), log) {
		t.Error("the log was not kept")
	}
}

func TestALogThatACrashLeftBehindIsRemoved(t *testing.T) {
	c := setup{Options: Options{Dir: t.TempDir()}}
	s := c.start(t)
	s.run("set 0 k v")
	s.close()
	path := onlyFile(t, c.Dir, "log-*")
	log := must(os.ReadFile(path))
	s = c.start(t)
	s.run("save")
	s.close()
	put(t, path, log)
	_, warnings := c.startWarned(t)
	expectWarning(t, warnings, "")
	if onlyFile(t, c.Dir, "log-*") == path {
		t.Error("the stale log is still there")
	}
}

func TestTheLastSnapshotIsAnnouncedWhenNothingElseIsStored(t *testing.T) {
	c := setup{Options: Options{Dir: t.TempDir(), NoLog: true}}
	s, warnings := c.startWarned(t)
	expectWarning(t, warnings, "still saves a snapshot when it stops")
	s.run("set 0 k v")
	s.close()
	c.NoLog = false
	s, warnings = c.startWarned(t)
	expectWarning(t, warnings, "")
	s.expect("get 0 k", `"v"`)
}

func TestADirectoryThatCannotBeSyncedIsPassedOver(t *testing.T) {
	// A pipe stands in for the directory, since no system can sync one.
	path := filepath.Join(t.TempDir(), "pipe")
	if err := syscall.Mkfifo(path, 0o600); err != nil {
		t.Fatal(err)
	}
	writer := must(os.OpenFile(path, os.O_RDWR, 0))
	defer func() { _ = writer.Close() }()
	if err := directory(path).sync(); err != nil {
		t.Error(err)
	}
	for errno, want := range map[syscall.Errno]bool{
		syscall.EINVAL: true, syscall.ENOTSUP: true, syscall.ENOSYS: true, syscall.EBADF: true, syscall.EIO: false, syscall.ENOSPC: false,
	} {
		if isUnsupported(&fs.PathError{Op: "sync", Err: errno}) != want {
			t.Errorf("%v: passed over is not %v", errno, want)
		}
	}
}

func TestACheckFindsASnapshotUnderItsChosenName(t *testing.T) {
	c := setup{Options: Options{Dir: t.TempDir(), DumpName: "shop.rdb"}}
	s := c.start(t)
	s.run("set 0 k v; save; set 0 later v")
	s.close()
	var report strings.Builder
	if err := Check(t.Context(), c.Dir, &report); err != nil || !strings.Contains(report.String(), "shop.rdb: RDB version") {
		t.Errorf("the check gave the error %v, and the report:\n%s", err, &report)
	}
	c.start(t).expect("mget 0 k later", `["v" "v"]`)
}
