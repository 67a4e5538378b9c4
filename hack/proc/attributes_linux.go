package proc

import (
	"os"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"
)

// endWithParent ends the child even if the parent is killed.
func endWithParent(attributes *syscall.SysProcAttr) { attributes.Pdeathsig = syscall.SIGKILL }

// killSession ends the other process groups that a session's leader has started, as the runner does for a command.
func killSession(leader int) {
	entries, _ := os.ReadDir("/proc") // With no /proc there is no way to find them.
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil {
			continue
		}
		session, _ := unix.Getsid(pid) // A process that has just ended has none.
		if group, err := unix.Getpgid(pid); err == nil && session == leader {
			_ = syscall.Kill(-group, syscall.SIGKILL)
		}
	}
}
