package cgroup

import (
	"testing"
	"testing/fstest"
)

func TestRead(t *testing.T) {
	const (
		v2    = "30 25 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw\n"
		v1    = "31 25 0:27 / /cg/cpu rw - cgroup cgroup rw,cpu\n32 25 0:28 / /cg/memory rw - cgroup cgroup rw,memory\n"
		mount = "proc/self/mountinfo"
		own   = "proc/self/cgroup"
	)
	for name, c := range map[string]struct {
		files map[string]string
		want  Reading
	}{
		"no cgroups": {},
		"no limit":   {files: map[string]string{own: "0::/a\n", mount: v2, "sys/fs/cgroup/a/memory.max": "max\n"}},
		"a container with its own namespace": {map[string]string{
			own: "0::/\n", mount: v2, "sys/fs/cgroup/memory.max": "1000\n", "sys/fs/cgroup/memory.current": "900\n",
			"sys/fs/cgroup/memory.stat": "anon 300\nfile 590\nshmem 90\nactive_file 100\ninactive_file 400\nslab_reclaimable 10\n",
		}, Reading{1000, 390}},
		"a parent that has less room": {map[string]string{
			own: "0::/pod/app\n", mount: v2,
			"sys/fs/cgroup/pod/app/memory.max": "1000\n", "sys/fs/cgroup/pod/app/memory.current": "100\n",
			"sys/fs/cgroup/pod/memory.max": "2000\n", "sys/fs/cgroup/pod/memory.current": "1500\n",
		}, Reading{2000, 1500}},
		"version 1 beside version 2": {map[string]string{
			own: "0::/\n4:memory:/a\n1:cpu:/\n", mount: v2 + v1,
			"cg/memory/a/memory.limit_in_bytes": "1000\n", "cg/memory/a/memory.usage_in_bytes": "800\n",
			"cg/memory/a/memory.stat":         "inactive_file 1\ntotal_inactive_file 200\ntotal_active_file 100\n",
			"cg/memory/memory.limit_in_bytes": "9223372036854771712\n",
		}, Reading{1000, 500}},
		"only its own part is mounted, at a path with a space": {map[string]string{
			own: "4:memory:/docker/1\n", mount: `32 25 0:28 /docker/1 /my\040cg rw - cgroup cgroup rw,memory` + "\n",
			"my cg/memory.limit_in_bytes": "1000\n", "my cg/memory.usage_in_bytes": "10\n",
		}, Reading{1000, 10}},
		"another's part is mounted": {files: map[string]string{
			own: "4:memory:/docker/12\n", mount: "32 25 0:28 /docker/1 /cg rw - cgroup cgroup rw,memory\n", "cg/memory.limit_in_bytes": "1000\n",
		}},
	} {
		files := fstest.MapFS{}
		for path, text := range c.files {
			files[path] = &fstest.MapFile{Data: []byte(text)}
		}
		if got := Find(files).Read(); got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}
