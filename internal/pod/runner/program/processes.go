package program

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
)

// ownProcessTree returns the folder in /proc of the runner and of each process that descends from it.
func ownProcessTree() (folders []string) {
	entries, _ := os.ReadDir("/proc") // Without /proc, no process is seen.
	children := map[string][]string{}
	for _, entry := range entries {
		if name := entry.Name(); name[0] >= '0' && name[0] <= '9' {
			// The fields after the command's name, which may hold anything, are the state and the parent.
			stat, _ := os.ReadFile(filepath.Join("/proc", name, "stat")) // The process may just have ended.
			if fields := strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')')+1:])); len(fields) > 1 {
				children[fields[1]] = append(children[fields[1]], name)
			}
		}
	}
	self, _ := os.Readlink("/proc/self")
	for queue := []string{self}; len(queue) > 0; queue = append(queue[1:], children[queue[0]]...) {
		folders = append(folders, filepath.Join("/proc", queue[0]))
	}
	return folders
}

// readProcFields returns the first number on each line of a file of /proc, by the name before the colon.
func readProcFields(name string, base int) map[string]int64 {
	content, _ := os.ReadFile(name) // The process may just have ended.
	numbers := map[string]int64{}
	for line := range strings.Lines(string(content)) {
		if fields := strings.Fields(line); len(fields) > 1 {
			numbers[strings.TrimSuffix(fields[0], ":")], _ = strconv.ParseInt(fields[1], base, 64)
		}
	}
	return numbers
}

// fileBeingWritten returns a file in a folder that one of the task's processes has open for writing, or "".
func fileBeingWritten(folder string) string {
	for _, process := range ownProcessTree()[1:] {
		descriptors, _ := os.ReadDir(filepath.Join(process, "fd"))
		for _, fd := range descriptors {
			file, _ := os.Readlink(filepath.Join(process, "fd", fd.Name()))
			if strings.HasPrefix(file, filepath.Clean(folder)+"/") && !strings.HasSuffix(file, " (deleted)") &&
				readProcFields(filepath.Join(process, "fdinfo", fd.Name()), 8)["flags"]&int64(os.O_WRONLY|os.O_RDWR) != 0 {
				return file
			}
		}
	}
	return ""
}

func killDescendants() {
	for _, folder := range ownProcessTree()[1:] {
		if pid, err := strconv.Atoi(filepath.Base(folder)); err == nil {
			_ = syscall.Kill(pid, syscall.SIGKILL) // The process may just have ended.
		}
	}
}

// countOOMKills returns how many of the container's processes the kernel has killed for memory, under either version of cgroups.
func countOOMKills() int64 {
	return readProcFields("/sys/fs/cgroup/memory.events", 10)["oom_kill"] + readProcFields("/sys/fs/cgroup/memory/memory.oom_control", 10)["oom_kill"]
}
