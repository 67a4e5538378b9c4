// Package version tells which build of Duopool this is.
package version

import "runtime/debug"

// stamped is set with -ldflags by the Makefile and the Dockerfile.
var stamped string

// String returns the version that was set with -ldflags, or else the version that `go install` recorded, or else "dev".
func String() string {
	if stamped != "" {
		return stamped
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "dev"
}
