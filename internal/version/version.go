// Package version tells which build of Duopool this is.
package version

import (
	"regexp"
	"runtime/debug"
	"strings"
)

// versionFromLinker is set with -ldflags by the Makefile, the Dockerfile and goreleaser.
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

// Label is the label that has the version of a chart's objects, and of the controller that holds the lease.
const Label = "app.kubernetes.io/version"

// LabelValue returns the version as a label can hold it, with no leading v.
func LabelValue() string {
	const longest = 63
	value := regexp.MustCompile(`[^\w.-]`).ReplaceAllString(strings.TrimPrefix(String(), "v"), "_")
	return strings.Trim(value[:min(len(value), longest)], "_.-")
}
