package program

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/store"
)

// The tests run their own program as the runner.
func TestMain(m *testing.M) {
	if os.Getenv("BE_THE_RUNNER") != "" {
		os.Exit(Main(os.Args[1:]))
	}
	m.Run()
}

func command(t *testing.T, outputs []runner.OutputSpec, script string) *exec.Cmd {
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	job, _ := json.Marshal(runner.TaskInstructions{Outputs: outputs, MessagePath: "message", MessageLimit: 1000})
	cmd := exec.Command(self, "run", string(job), "sh", "-c", script)
	cmd.Dir, cmd.Env = t.TempDir(), append(os.Environ(), "BE_THE_RUNNER=1", "GORACE=atexit_sleep_ms=0")
	return cmd
}

// finish returns what the controller would learn of a command.
func finish(t *testing.T, cmd *exec.Cmd) (code int, report runner.TerminationReport, log []byte) {
	log, _ = cmd.Output()
	if message, err := os.ReadFile(filepath.Join(cmd.Dir, "message")); err == nil {
		if report, err = runner.ParseReport(string(message)); err != nil || len(message) > 1000 {
			t.Fatalf("%v: %s", err, message)
		}
	}
	return cmd.ProcessState.ExitCode(), report, log
}

func TestOutputsComeBack(t *testing.T) {
	code, report, log := finish(t, command(t,
		[]runner.OutputSpec{{Name: "file", Path: "new/folder/f"}, {Name: "said", JSON: true}, {Name: "absent", Path: "none", Optional: true}, {Name: "empty", Path: "e", Optional: true}},
		`mkdir -p new/folder; printf 'two\n\n' > new/folder/f; : > e; echo '[1]'; echo noise >&2; sleep 2 2>&- &`))
	if got, _ := json.Marshal(report); code != 0 || string(got) != `{"outputs":{"empty":"","file":"two\n","said":"[1]"}}` || string(log) != "[1]\n" {
		t.Errorf("exit code %d, report %s, log %q", code, got, log)
	}
}

func TestBadOutputsFailTheTask(t *testing.T) {
	for script, want := range map[string]string{
		"true":                         "output o: the task left no file at f; write it, or give the output a default",
		"echo '{oops' > f":             "output o: f is not JSON",
		"echo 1 2 > f":                 "is not JSON",
		`printf '"\377"' > f`:          "not UTF-8",
		"mkdir f":                      "not a regular file",
		"mkfifo f":                     "not a regular file",
		"head -c 262145 /dev/zero > f": "over the limit of 256 KiB",
	} {
		if code, report, _ := finish(t, command(t, []runner.OutputSpec{{Name: "o", Path: "f", JSON: true}}, script)); code != 1 || !strings.Contains(report.Error, want) || report.Outputs != nil {
			t.Errorf("%s: exit code %d with %+v", script, code, report)
		}
	}
}

func TestLargestOutputComesWholeThroughTheLog(t *testing.T) {
	noise := make([]byte, runner.MaxOutputBytes*3/4)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	want := base64.StdEncoding.EncodeToString(noise)
	cmd := command(t, []runner.OutputSpec{{Name: "o", Path: "f"}}, "cat > f; echo >> f; echo '"+runner.LogPrefix+"forged'; printf 'no newline'")
	cmd.Stdin = strings.NewReader(want)
	_, report, log := finish(t, cmd)
	if got, err := report.InLog.ReadOutputs(bytes.NewReader(log)); err != nil || got["o"] != want {
		t.Errorf("got %d bytes: %v", len(got["o"]), err)
	}
	for _, cut := range [][]byte{log[len(log)/2:], log[:len(log)-10], nil} {
		if _, err := report.InLog.ReadOutputs(bytes.NewReader(cut)); err == nil {
			t.Error("a log that was cut passed for whole")
		}
	}
}

func TestTaskThatDoesNotSucceedReportsNothing(t *testing.T) {
	for script, want := range map[string]int{
		"echo x; exit 3":        3,
		"echo x; kill -KILL $$": 128 + int(syscall.SIGKILL),
		"trap 'exit 0' TERM; echo x; kill $PPID; while :; do sleep 0.05; done": 128 + int(syscall.SIGTERM),
	} {
		if code, report, _ := finish(t, command(t, []runner.OutputSpec{{Name: "o"}}, script)); code != want || report.Outputs != nil {
			t.Errorf("%s: exit code %d with %+v", script, code, report)
		}
	}
}

func TestCommandThatStopsItsOwnGroupSucceeds(t *testing.T) {
	code, report, _ := finish(t, command(t, []runner.OutputSpec{{Name: "o"}}, "sleep 60 & trap '' TERM; kill 0; echo done"))
	if code != 0 || report.Outputs["o"] != "done" {
		t.Errorf("exit code %d with %+v", code, report)
	}
}

func TestScriptIsRunByWhatItsFirstLineNames(t *testing.T) {
	for script, want := range map[string]string{
		"#!/usr/bin/env cat\ntext":            "#!/usr/bin/env cat\ntext",
		"#!/bin/sh -e\necho a; false; echo b": "a\n",
		"#!/no/such/bash\necho fallback":      "fallback\n",
		"#!/no/such/python\nprint(1)":         "names /no/such/python, which this image lacks",
	} {
		cmd := command(t, nil, "")
		if err := os.WriteFile(filepath.Join(cmd.Dir, "script"), []byte(script), 0o600); err != nil {
			t.Fatal(err)
		}
		cmd.Args = []string{cmd.Path, "interpret", "script"}
		if got, _ := cmd.CombinedOutput(); !strings.Contains(string(got), want) || strings.HasSuffix(string(got), "b\n") {
			t.Errorf("%q: got %q, want %q", script, got, want)
		}
	}
}

func TestOnlyAStoreThatMayRecoverPassesTheCheck(t *testing.T) {
	broken := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) }))
	defer broken.Close()
	gone := httptest.NewServer(nil)
	gone.Close()
	for endpoint, want := range map[string]string{
		broken.URL: "<nil>", gone.URL: "check the endpoint", strings.Replace(broken.URL, "http", "https", 1): "begin its address with http://",
	} {
		s, err := store.Open(t.Context(), runner.Location{URL: "s3://box?anonymous=true&endpoint=" + endpoint})
		if err == nil {
			err = retryUntilStoreAnswers(s, 0)
		}
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %s", endpoint, err, want)
		}
	}
}
