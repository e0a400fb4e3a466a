package persist

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/respmux/respmux/router"
)

func (s *Store) installSettings(r *router.Router) {
	add := func(name string, get func() string, set func(string) error) {
		setting := router.Setting{Name: name, Get: func(*router.Host) string { return get() }}
		if set != nil {
			setting.Set = func(_ *router.Host, value string) error { return set(value) }
		}
		r.AddSetting(setting)
	}
	add("dir", s.absoluteDir, nil)
	add("dbfilename", func() string { return cmp.Or(s.options.DumpName, dumpName) }, nil)
	add("save", func() string { return s.options.Save.String() }, s.setSave)
	add("appendonly", s.appendOnly, s.setAppendOnly)
	r.AddSetting(router.Setting{
		Name: "appendfsync",
		Get:  func(*router.Host) string { return s.options.Fsync.String() },
		Set:  func(_ *router.Host, value string) error { return s.setFsync(value) },
		// Leaving always forgets which keys a failed log has not saved.
		Check: func(_ *router.Host, value string) error { return new(Fsync).Set(value) },
	})
	add("auto-aof-rewrite-min-size", func() string { return strconv.FormatInt(s.rewriteSize, 10) }, func(value string) error {
		size, err := router.ParseSize([]byte(value))
		if err == nil {
			s.rewriteSize = size
		}
		return err
	})
	add("auto-aof-rewrite-percentage", func() string { return strconv.FormatInt(s.rewritePercent, 10) }, func(value string) error {
		percent, err := strconv.ParseUint(value, 10, 31)
		if err != nil {
			return errors.New("argument must be between 0 and 2147483647 inclusive")
		}
		s.rewritePercent = int64(percent)
		return nil
	})
}

func (s *Store) absoluteDir() string {
	if dir, err := filepath.Abs(s.options.Dir); err == nil && !s.inMemory() {
		return dir
	}
	return s.options.Dir
}

func (s *Store) setSave(value string) error {
	if s.inMemory() && strings.TrimSpace(value) != "" {
		return errNoDirectory
	}
	return s.options.Save.Set(value)
}

func (s *Store) appendOnly() string {
	if s.options.NoLog {
		return "no"
	}
	return "yes"
}

func (s *Store) setAppendOnly(value string) error {
	value = strings.ToLower(value)
	switch {
	case value != "yes" && value != "no":
		return errors.New("argument must be 'yes' or 'no'")
	case value == s.appendOnly():
		return nil
	case s.inMemory():
		return errNoDirectory
	case s.loading || s.loadErr != nil:
		return errors.New("the data is still being loaded")
	}
	s.options.NoLog = value == "no"
	s.host.Post(func() { // after this unit, which may have changes for the log
		if !s.options.NoLog && s.log == nil {
			s.requestSave(nil)
		} else if s.options.NoLog {
			s.closeLog()
			s.logErr, s.unsavedKeys = nil, nil
		}
	})
	return nil
}

func (s *Store) setFsync(value string) error {
	if err := s.options.Fsync.Set(value); err != nil {
		return err
	}
	if s.options.Fsync != Always {
		s.unsavedKeys = nil
	}
	if s.log != nil {
		s.log.setMode(s.options.Fsync)
		s.holdReplies() // until what the earlier mode left unsynced is on disk
	}
	return nil
}

func (s *Store) report(c *router.Context, in *router.Info) {
	state := func(err error) string {
		if err != nil {
			return "err"
		}
		return "ok"
	}
	last, current := int64(-1), int64(-1)
	if s.saved > 0 || s.saveErr != nil {
		last = int64(s.lastTook / time.Second)
	}
	if s.job != nil {
		current = int64(c.Host().Now().Sub(s.job.started) / time.Second)
	}
	saving, logs := s.job != nil || s.wanted, !s.options.NoLog

	in.SetDefault("loading", false) // a replica may be loading its primary's data
	if s.loading {
		in.Set("loading", true)
	}
	in.Set("async_loading", false)
	if l := s.load; l != nil {
		in.Set("loading_start_time", l.started.Unix())
		in.Set("loading_total_bytes", l.bytes)
		in.Set("loading_loaded_bytes", l.read.Load())
		in.Set("loading_loaded_perc", fmt.Sprintf("%.2f", 100*float64(l.read.Load())/float64(l.bytes)))
	}
	in.Set("rdb_changes_since_last_save", s.changes)
	in.Set("rdb_bgsave_in_progress", saving)
	in.Set("rdb_last_save_time", s.lastSave.Unix())
	in.Set("rdb_last_bgsave_status", state(s.saveErr))
	in.Set("rdb_last_bgsave_time_sec", last)
	in.Set("rdb_current_bgsave_time_sec", current)
	in.Set("rdb_saves", s.saved)
	in.Set("rdb_last_load_keys_loaded", s.keysLoaded)

	rewriteErr := s.saveErr
	if !logs {
		last, current, rewriteErr = -1, -1, nil
	}
	in.Set("aof_enabled", logs)
	in.Set("aof_rewrite_in_progress", logs && saving)
	in.Set("aof_rewrite_scheduled", logs && s.job != nil && s.wanted)
	in.Set("aof_last_rewrite_time_sec", last)
	in.Set("aof_current_rewrite_time_sec", current)
	in.Set("aof_last_bgrewrite_status", state(rewriteErr))
	in.Set("aof_rewrites", s.rewrites)
	in.Set("aof_last_write_status", state(cmp.Or(s.logErr, s.fullErr)))
	if s.log != nil {
		in.Set("aof_current_size", s.files.dump.size+s.files.logBytes)
		in.Set("aof_base_size", s.files.dump.size)
		in.Set("aof_buffer_length", s.log.backlog.Load())
	}
}
