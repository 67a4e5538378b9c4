package proc

import "syscall"

// endWithParent ends the child even if the parent is killed.
func endWithParent(attributes *syscall.SysProcAttr) { attributes.Pdeathsig = syscall.SIGKILL }
