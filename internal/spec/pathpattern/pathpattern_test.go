package pathpattern

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestPatterns(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, name := range []string{"out/a.png", "out/b.txt", "out/.c.png", "out/deep/er/d.png", "out/[1].png", "out/what?"} {
		if err := errors.Join(os.MkdirAll(filepath.Dir(name), 0o755), os.WriteFile(name, nil, 0o644)); err != nil {
			t.Fatal(err)
		}
	}
	const plain = "no pattern"
	for pattern, want := range map[string]string{
		"out/*.png":    "out: .c.png [1].png a.png",
		"out/[ab].*":   "out: a.png b.txt",
		"out/**/*.png": "out: .c.png [1].png a.png deep/er/d.png",
		"*/deep":       ".: out/deep",
		"out/*/":       "out: deep",
		"out/*.jpg":    "out: ",
		"none/*":       "none: ",
		"out/a.png":    plain,
		"out/[1].png":  plain,
		"out/what?":    plain,
		"out/[":        plain,
	} {
		folder, matches, isPattern, err := Match(pattern)
		if got := map[bool]string{true: folder + ": " + strings.Join(matches, " "), false: plain}[isPattern]; got != want || err != nil {
			t.Errorf("%s: got %q, %v, want %q", pattern, got, err, want)
		}
	}
}
