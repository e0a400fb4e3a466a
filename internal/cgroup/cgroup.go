// Package cgroup reads the limit that Linux's control groups put on this process's memory.
// The kernel refuses nothing at that limit: it kills the process.
package cgroup

import (
	"io/fs"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
)

// unlimited is below what version 1 shows for no limit, and above any real one.
const unlimited = 1 << 60

// A Reading is the state of the cgroup that has the least room.
type Reading struct {
	Limit int64 // 0 if there is none
	// Used is the memory of all of the cgroup's processes, less what the kernel would take back
	// before it killed one, such as cached files.
	Used int64
}

// Headroom is the part of the limit that data must leave to clients' buffers, to garbage and to the kernel.
func (r Reading) Headroom() int64 { return min(max(r.Limit/16, min(r.Limit/4, 64<<20)), 1<<30) }

// A version names the files of one of the two kinds of cgroup.
type version struct {
	limit, usage string
	reclaimable  []string // lines of memory.stat
}

// Memory is the memory cgroups that a process is in: its own, and those above. Any goroutine may use it.
type Memory struct {
	files fs.FS
	version
	dirs []string
}

// OfProcess returns this process's cgroups. On a system that has none, they have no limit.
func OfProcess() *Memory { return Find(os.DirFS("/")) }

// Find is OfProcess for a file system that has proc/self and the mounts that it names.
func Find(files fs.FS) *Memory {
	m := &Memory{files: files}
	var own string
	for line := range strings.Lines(m.text("proc/self/cgroup")) {
		parts := strings.SplitN(strings.TrimSuffix(line, "\n"), ":", 3)
		if len(parts) == 3 && hasMemory(parts[1]) {
			own, m.version = parts[2], version{"memory.limit_in_bytes", "memory.usage_in_bytes", []string{"total_active_file", "total_inactive_file"}}
			m.findDirs(own, func(kind, options string) bool { return kind == "cgroup" && hasMemory(options) })
			return m
		}
		if len(parts) == 3 && parts[1] == "" {
			own = parts[2]
		}
	}
	if own != "" {
		m.version = version{"memory.max", "memory.current", []string{"active_file", "inactive_file", "slab_reclaimable"}}
		m.findDirs(own, func(kind, _ string) bool { return kind == "cgroup2" })
	}
	return m
}

func hasMemory(list string) bool { return slices.Contains(strings.Split(list, ","), "memory") }

// findDirs lists the folders from the process's own cgroup up to the top of what is mounted.
func (m *Memory) findDirs(own string, isMount func(kind, options string) bool) {
	unescape := strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`).Replace
	for line := range strings.Lines(m.text("proc/self/mountinfo")) {
		before, after, _ := strings.Cut(line, " - ")
		mount, system := strings.Fields(before), strings.Fields(after)
		if len(mount) < 5 || len(system) < 3 || !isMount(system[0], system[2]) {
			continue
		}
		// A container may have only its own part of the tree mounted.
		root, top := strings.TrimSuffix(unescape(mount[3]), "/"), strings.TrimPrefix(unescape(mount[4]), "/")
		below, ok := strings.CutPrefix(own+"/", root+"/")
		if !ok || strings.HasPrefix(below, "../") {
			continue
		}
		for below = path.Clean(strings.Trim(below, "/")); below != "."; below = path.Dir(below) {
			m.dirs = append(m.dirs, path.Join(top, below))
		}
		m.dirs = append(m.dirs, top)
		return
	}
}

// Read reads the cgroups' files anew, since a limit can be changed while the process runs.
func (m *Memory) Read() (tightest Reading) {
	for _, dir := range m.dirs {
		limit := number(m.text(path.Join(dir, m.limit)))
		if limit <= 0 || limit >= unlimited {
			continue
		}
		used := number(m.text(path.Join(dir, m.usage)))
		for line := range strings.Lines(m.text(path.Join(dir, "memory.stat"))) {
			if name, value, _ := strings.Cut(line, " "); slices.Contains(m.reclaimable, name) {
				used -= number(value)
			}
		}
		if tightest.Limit == 0 || limit-used < tightest.Limit-tightest.Used {
			tightest = Reading{limit, max(used, 0)}
		}
	}
	return tightest
}

// text returns "" for a file that cannot be read.
func (m *Memory) text(name string) string {
	data, _ := fs.ReadFile(m.files, name)
	return string(data)
}

// number returns 0 for anything else, such as "max".
func number(text string) int64 {
	n, _ := strconv.ParseInt(strings.TrimSpace(text), 10, 64)
	return n
}
