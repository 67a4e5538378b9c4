package s3server

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAServerThatDiesAtItsStartGivesItsMessage(t *testing.T) {
	dir := t.TempDir()
	weed := filepath.Join(dir, "weed")
	script := "#!/bin/sh\necho 'flag provided but not defined: -s3.port' >&2\nyes help | head -n 5000\nexit 2\n"
	if err := os.WriteFile(weed, []byte(script), 0o700); err != nil {
		t.Fatal(err)
	}
	_, err := startSeaweedFS(t.Context(), weed, dir, "127.0.0.1")
	for _, want := range []string{"exited with code 2", "flag provided but not defined: -s3.port"} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got the error %v, want one with %q", err, want)
		}
	}
}
