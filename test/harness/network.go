package harness

import (
	"net"
	"slices"
	"testing"
)

// RequireOwnNetwork ends a test unless only loopback is up, since the test starts a program that listens on all interfaces. target is the
// make target that gives the test such a network.
func RequireOwnNetwork(t *testing.T, target string) {
	t.Helper()
	interfaces, err := net.Interfaces()
	if err != nil || slices.ContainsFunc(interfaces, func(i net.Interface) bool { return i.Flags&net.FlagUp != 0 && i.Flags&net.FlagLoopback == 0 }) {
		t.Fatalf("run this with `make %s`, which gives it a network of its own", target)
	}
}
