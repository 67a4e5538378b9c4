//go:build !linux

package standin

import "syscall"

func mountNamespace() *syscall.SysProcAttr { return nil }
