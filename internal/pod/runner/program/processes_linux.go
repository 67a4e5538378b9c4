package program

import (
	"os"

	"golang.org/x/sys/unix"
)

// adoptOrphans makes the runner the parent of each descendant that loses its own, as the first process of a container is anyway.
func adoptOrphans() {
	_ = unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) // Without it, only an item's process group is killed.
}

// unreadBytes returns how many bytes wait in a pipe.
func unreadBytes(pipe *os.File) (count int) {
	if raw, err := pipe.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { count, _ = unix.IoctlGetInt(int(fd), unix.TIOCINQ) }) // A closed pipe has none.
	}
	return count
}
