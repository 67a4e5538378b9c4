package proc

import (
	"os"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"
)

// endWithParent makes Linux kill the child process when its parent dies, even if the parent is killed and cannot clean up.
func endWithParent(attributes *syscall.SysProcAttr) { attributes.Pdeathsig = syscall.SIGKILL }

// killSession kills every process group in the session that the given process leads. A child may have started such groups,
// as duopool-runner does for a task's command.
func killSession(leaderPID int) {
	entries, _ := os.ReadDir("/proc") // Without /proc there is no way to find the processes.
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil {
			continue
		}
		session, _ := unix.Getsid(pid) // A process that has just ended has no session.
		if group, err := unix.Getpgid(pid); err == nil && session == leaderPID {
			_ = syscall.Kill(-group, syscall.SIGKILL)
		}
	}
}
