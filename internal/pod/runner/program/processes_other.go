//go:build !linux

package program

import "os"

func adoptOrphans() {}

func unreadBytes(*os.File) int { return 0 }
