//go:build manual

package manual

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/duopool/duopool/hack/proc"
)

// TestThePagesCommandsDoWhatTheySay runs each sh block. A text block after one is what that should print.
// The pages run in a copy of the repository, so that they leave a developer's own cluster alone.
func TestThePagesCommandsDoWhatTheySay(t *testing.T) {
	clone := t.TempDir()
	copying := exec.Command("sh", "-c", `git ls-files -z --cached --others --exclude-standard | tar --null --ignore-failed-read -cf - -T - | tar -xf - -C "$0"`, clone)
	copying.Dir = root
	if out, err := copying.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	tutorial := blocksOf(t, filepath.Join(root, "docs/tutorial.md"))
	startCluster(t, clone, tutorial[0].commands)
	helm, err := exec.Command(filepath.Join(root, "hack", "tool.sh"), "helm").Output()
	if err != nil {
		t.Fatal(err)
	}
	t.Setenv("PATH", strings.TrimSpace(string(helm))+string(os.PathListSeparator)+os.Getenv("PATH"))
	connect := tutorial[1].commands
	t.Run("tutorial", func(t *testing.T) { follow(t, clone, connect, tutorial[1:]) })
	for _, page := range pages("docs/how-to/*.md") {
		t.Run(filepath.Base(page), func(t *testing.T) { follow(t, clone, connect, blocksOf(t, page)) })
	}
}

type block struct{ commands, prints string }

func blocksOf(t *testing.T, page string) (blocks []block) {
	for _, match := range fenced.FindAllStringSubmatch(read(t, page), -1) {
		switch match[1] {
		case "sh":
			blocks = append(blocks, block{commands: match[2]})
		case "text":
			blocks[len(blocks)-1].prints = match[2]
		}
	}
	if len(blocks) == 0 {
		t.Fatalf("%s has no commands", page)
	}
	return blocks
}

func startCluster(t *testing.T, dir, command string) {
	log, cmd := filepath.Join(t.TempDir(), "log"), exec.Command("bash", "-c", command)
	cmd.Dir = dir
	cluster, err := proc.Start(cmd, log)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { cluster.Stop(time.Minute) })
	for !strings.Contains(read(t, log), "Ctrl-C stops") {
		select {
		case <-cluster.Done:
			t.Fatal(read(t, log))
		case <-time.After(200 * time.Millisecond):
		}
	}
	ui, err := http.Get(regexp.MustCompile(`http://127\.0\.0\.1:\d+/#token=\w+`).FindString(read(t, log)))
	if err != nil || ui.Body.Close() != nil || ui.StatusCode != http.StatusOK {
		t.Fatalf("no UI (%v) in:\n%s", err, read(t, log))
	}
}

func follow(t *testing.T, dir, connect string, blocks []block) {
	for _, b := range blocks {
		cmd := exec.CommandContext(t.Context(), "bash", "-euo", "pipefail", "-c", connect+b.commands)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "KUBECACHEDIR="+t.TempDir())
		out, err := cmd.CombinedOutput()
		if t.Logf("$ %s%s", b.commands, out); err != nil {
			t.Fatal(err)
		}
		for want := range strings.Lines(b.prints) {
			if !slices.ContainsFunc(strings.Split(string(out), "\n"), func(got string) bool { return hasWordsOf(got, want) }) {
				t.Errorf("it printed no line like %q", want)
			}
		}
	}
}

// hasWordsOf passes over the figures and the bars of a line, which differ from run to run.
func hasWordsOf(got, want string) bool {
	words := strings.Fields(got)
	for word := range strings.FieldsSeq(want) {
		if strings.ContainsAny(word, "0123456789") || strings.Trim(word, ".=#~") == "" {
			continue
		}
		at := slices.Index(words, word)
		if at < 0 {
			return false
		}
		words = words[at+1:]
	}
	return true
}
