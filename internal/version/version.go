// Package version tells which build of Duopool this is.
package version

import "runtime/debug"

// versionFromLinker is set with -ldflags by the Makefile and the Dockerfile.
var versionFromLinker string

// String returns the version that was set with -ldflags, or else the version that `go install` recorded, or else "dev".
func String() string {
	if versionFromLinker != "" {
		return versionFromLinker
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "dev"
}
