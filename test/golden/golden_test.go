// Package golden pins what Duopool plans, stores and runs, so that a change to the code cannot alter it unnoticed.
//
// After a change that is meant to alter a result, run `go test ./test/golden -update` and review the diff.
package golden

import (
	"crypto/sha256"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

var (
	update = flag.Bool("update", false, "rewrite the golden files")
	// To compare two versions of the code on more runs than the files hold, run both with -dump and diff the folders.
	dump  = flag.String("dump", "", "write the results to this folder, with whole statuses in place of digests, and compare nothing")
	seeds = flag.Uint64("seeds", 12, "how many random runs of each kind to make; other values need -dump")
)

// page collects the lines of one golden file.
type page struct{ strings.Builder }

func (p *page) linef(format string, args ...any) {
	p.WriteString(strings.TrimRight(fmt.Sprintf(format, args...), " ") + "\n")
}

// digest stands for a value that is too long to read in a golden file.
func digest[T any](value T) string {
	raw, err := json.MarshalIndent(value, "", " ")
	if err != nil {
		panic(err)
	}
	if *dump != "" {
		return string(raw)
	}
	return fmt.Sprintf("%.6x", sha256.Sum256(raw))
}

func (p *page) compareWith(t *testing.T, name string) {
	t.Helper()
	path := filepath.Join("testdata", name)
	if *dump != "" {
		path = filepath.Join(*dump, name)
	}
	if *update || *dump != "" {
		if err := os.WriteFile(path, []byte(p.String()), 0o644); err != nil {
			t.Fatal(err)
		}
		return
	}
	want, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(strings.Split(string(want), "\n"), strings.Split(p.String(), "\n")); diff != "" {
		t.Errorf("%s differs (-file +now). If that is intended, run with -update.\n%s", path, diff)
	}
}
