package program

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/duopool/duopool/internal/pod/runner"
)

func batchCommand(t *testing.T, job runner.BatchInstructions, items []runner.BatchItem) *exec.Cmd {
	job.Pod, job.MessagePath, job.MessageLimit, job.GraceSeconds, job.Folder = "pod", "message", 1000, 1, t.TempDir()
	for i := range items {
		items[i].Task, items[i].Attempt, items[i].StoreFolder = fmt.Sprint("e.", i), 1, fmt.Sprint(i)
	}
	return subcommand(t, "batch", job, runner.Pack(items, 100))
}

// resultsIn describes each item's result in a log as its reason, exit code and output "out", in the order of the items.
func resultsIn(t *testing.T, log []byte) (described []string, results []*runner.ItemResult) {
	err := runner.ReadRecords("pod", bytes.NewReader(log), func(record runner.ItemRecord) {
		for len(results) <= record.Item {
			results, described = append(results, nil), append(described, "")
		}
		if r := record.Result; r != nil {
			if results[record.Item], described[record.Item] = r, strings.TrimSpace(fmt.Sprint(r.Reason, " ", r.ExitCode)); r.Report != nil {
				described[record.Item] += " " + r.Report.Outputs["out"]
			}
		}
	})
	if err != nil {
		t.Fatal(err)
	}
	return described, results
}

func expectResults(t *testing.T, cmd *exec.Cmd, exitCode int, want ...string) []*runner.ItemResult {
	t.Helper()
	code, report, log := finish(t, cmd)
	got, results := resultsIn(t, log)
	if code != exitCode || !slices.Equal(got, want) || report.Batch == nil || report.Batch.Started != len(want) {
		t.Fatalf("exit code %d with %q and %+v, want %d with %q, in\n%s", code, got, report.Batch, exitCode, want, log)
	}
	return results
}

func scripts(like runner.BatchItem, texts ...string) (items []runner.BatchItem) {
	for _, like.Script = range texts {
		items = append(items, like)
	}
	return items
}

var (
	fromStdout = runner.BatchItem{Outputs: []runner.OutputSpec{{Name: "out"}}}
	fromFile   = runner.BatchItem{Outputs: []runner.OutputSpec{{Name: "out", Path: "new/folder/f"}}}
)

func TestEachItemHasItsOwnExitCodeOutputAndTimeout(t *testing.T) {
	items := scripts(fromStdout, "echo one; echo noise >&2", "echo broken >&2; exit 3", "trap '' TERM; sleep 600", "kill -9 $$", "#!/bin/sh\nprintf last", "")
	items[2].TimeoutMillis, items[5].Command = 50, []*string{new("no-such-program")}
	results := expectResults(t, batchCommand(t, runner.BatchInstructions{}, items), 1, "0 one", "Error 3", "Timeout 0", "Error 137", "0 last", "StartError 127")
	if !strings.HasSuffix(results[1].Message, "exit code 3 (Error): broken\n") || results[2].Ran.Duration().Milliseconds() < 50 {
		t.Errorf("got %+v and %+v", results[1], results[2])
	}
}

func TestAnItemFindsNothingThatTheLastOneLeft(t *testing.T) {
	expectResults(t, batchCommand(t, runner.BatchInstructions{}, scripts(fromFile,
		"mkdir new new/folder; echo 1 > new/folder/f; chmod 500 new/folder; sleep 600 & echo $! > child; setsid sleep 600 & echo $! > daemon",
		"true",
		"mkdir new new/folder && ! kill -0 $(cat child) && ! kill -0 $(cat daemon) && echo 3 > new/folder/f",
	)), 1, "0 1", "OutputError 0", "0 3")
}

func TestABatchEndsEarlyIfAnItemChangesWhatWasThereBefore(t *testing.T) {
	cmd := batchCommand(t, runner.BatchInstructions{}, scripts(runner.BatchItem{Outputs: []runner.OutputSpec{{Name: "out", Path: "f"}}}, "true", "echo changed > f", "true"))
	if err := os.WriteFile(filepath.Join(cmd.Dir, "f"), []byte("in the image"), 0o644); err != nil {
		t.Fatal(err)
	}
	expectResults(t, cmd, 1, "0 in the image", "0 changed")
}

func TestScratchFoldersAreCleanedUnlessOthersUseThem(t *testing.T) {
	temporary, working := t.TempDir(), t.TempDir()
	t.Setenv("TMPDIR", temporary)
	t.Chdir(working)
	b := &batch{cleansScratch: true, job: &runner.BatchInstructions{Mounts: []runner.Mount{{Path: working, OutlivesPod: true}}}}
	touch := func(name string) {
		for _, folder := range []string{temporary, working} {
			if err := os.WriteFile(filepath.Join(folder, name), nil, 0o644); err != nil {
				t.Fatal(err)
			}
		}
	}
	touch("before")
	watch := b.watchForLeftovers(&runner.BatchItem{Files: []runner.FileToUpload{{Path: "after"}}})
	touch("after")
	if err := watch.remove(); err != nil || len(stampFiles(temporary)) != 2 || len(stampFiles(working)) != 3 || watch.canMoveProducts() {
		t.Errorf("%v, with %v and %v left", err, stampFiles(temporary), stampFiles(working))
	}
}

func TestItemsGetVariablesAsFromAKubelet(t *testing.T) {
	job := runner.BatchInstructions{Env: []runner.Variable{{Name: "N", Value: new("first")}, {Name: "SECRET"}, {Name: "BOTH", Value: new("$(N)+$(SECRET)")}}}
	items := []runner.BatchItem{fromStdout, fromStdout}
	items[0].Command, items[0].Args = []*string{new("sh"), new("-c"), new(`echo "$BOTH $0"`)}, []*string{new("$(N) $$(N) $(PATH)")}
	items[1].Command, items[1].Args, items[1].Env = make([]*string, 3), make([]*string, 1), map[string]string{"N": "second"}
	cmd := batchCommand(t, job, items)
	cmd.Env = append(cmd.Env, "SECRET=s", "N=first")
	expectResults(t, cmd, 0, "0 first+s first $(N) $(PATH)", "0 second+s second $(N) $(PATH)")
}

func TestOneProcessTakesAllItemsUntilItDies(t *testing.T) {
	const worker = `
echo loaded >> loads
while read -r request; do
  case $request in
    *'"bad"'*) echo 7 >&3 ;;
    *'"crash"'*) exit 9 ;;
    *'"hang"'*) sleep 600 ;;
    *'"chatter"'*) echo done >&3 ;;
    *'"quit"'*) exit 0 ;;
    *'"last"'*) echo bye; echo 0 >&3; exit 0 ;;
    *) echo "$(wc -l < loads) $request"; echo 0 >&3 ;;
  esac
done`
	var items []runner.BatchItem
	for _, arg := range []string{"a", "bad", "b", "crash", "hang", "chatter", "quit", "last"} {
		items = append(items, runner.BatchItem{Args: []*string{&arg}, Outputs: fromStdout.Outputs})
	}
	items[0].Script, items[4].TimeoutMillis = worker, 50
	expectResults(t, batchCommand(t, runner.BatchInstructions{OneProcess: true}, items), 1,
		`0 1 {"task":"e.0","attempt":1,"args":["a"],"env":{}}`, "Error 7", `0 1 {"task":"e.2","attempt":1,"args":["b"],"env":{}}`, "Error 9", "Timeout 0", "Error 1", "Error 1", "0 bye")
}

func TestSIGTERMKeepsTheResultsSoFar(t *testing.T) {
	cmd := batchCommand(t, runner.BatchInstructions{}, scripts(fromStdout, "echo 1", "trap 'exit 0' TERM; echo ready; sleep 600 & wait", "echo 3"))
	stdout, _ := cmd.StdoutPipe()
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		if lines.Text() == "ready" {
			_ = cmd.Process.Signal(syscall.SIGTERM)
		}
	}
	_ = cmd.Wait()
	message, _ := os.ReadFile(filepath.Join(cmd.Dir, "message"))
	report, err := runner.ParseReport(string(message))
	if err != nil || cmd.ProcessState.ExitCode() != exitStopped || !report.Batch.Stopped || report.Batch.Started != 2 {
		t.Fatalf("%v: %s", err, message)
	}
	if records, err := runner.Unpack[[]runner.ItemRecord](report.Batch.Results); err != nil || len(records) != 1 || records[0].Result.Report.Outputs["out"] != "1" {
		t.Errorf("got %+v, %v", records, err)
	}
}

func TestResultsAreRepeatedAtTheEndOfALongLog(t *testing.T) {
	_, _, log := finish(t, batchCommand(t, runner.BatchInstructions{}, scripts(runner.BatchItem{}, "exit 2", "head -c 2000000 /dev/zero")))
	if got, _ := resultsIn(t, log[len(log)-1000:]); !slices.Equal(got, []string{"Error 2", "0"}) {
		t.Errorf("got %q", got)
	}
}

// Each item waits until the next one's input has been asked for, and until the last one's file is in the store.
func TestFilesMoveWhileAnItemRuns(t *testing.T) {
	asked, stored, inputs := t.TempDir(), t.TempDir(), t.TempDir()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _ = os.WriteFile(filepath.Join(asked, r.URL.Path), nil, 0o644); r.URL.Path == "/3" {
			w.WriteHeader(http.StatusNotFound)
		}
		fmt.Fprint(w, "input", r.URL.Path)
	}))
	defer server.Close()
	var items []runner.BatchItem
	for i := range 5 {
		own := filepath.Join(inputs, "own", fmt.Sprint(i))
		script := fmt.Sprintf("until [ -e %s/%d ]; do sleep 0.01; done", asked, min(i+1, 4))
		if i == 1 || i == 2 {
			script += fmt.Sprintf("; until [ -d %s/%d/files ]; do sleep 0.01; done", stored, i-1)
		}
		script += fmt.Sprintf("; echo $(cat %[1]s/0 %[1]s/1) $(ls %[1]s/own); [ %[2]d = 1 ] && echo spoilt > %[1]s/1; [ %[2]d = 2 ] || echo %[2]d > out/f.txt", inputs, i)
		items = append(items, runner.BatchItem{Script: script, Outputs: fromStdout.Outputs, Files: []runner.FileToUpload{{Name: "all", Path: "out/"}, {Name: "f", Path: "out/*.txt"}}, Inputs: []runner.BatchInput{
			{Mounted: true, InputToFetch: runner.InputToFetch{Path: "/in", Target: "0", From: &runner.Location{URL: fmt.Sprint(server.URL, "/", i)}}},
			{Mounted: true, InputToFetch: runner.InputToFetch{Path: "/model", Target: "1", Text: new(" model")}},
			{InputToFetch: runner.InputToFetch{Path: own, Target: "2", Text: new("")}},
		}})
	}
	if err := errors.Join(os.WriteFile(inputs+"/0", []byte("input/0"), 0o644), os.WriteFile(inputs+"/1", []byte(" model"), 0o644)); err != nil {
		t.Fatal(err)
	}
	job := runner.BatchInstructions{InputsFolder: inputs, Store: &runner.Location{URL: "file://" + stored}}
	results := expectResults(t, batchCommand(t, job, items), 1, "0 input/0 model 0", "0 input/1 model 1", "FileError 1", "FileError 1", "0 input/4 model 4")
	if files := results[1].Report.Files; files[0].Bytes != 2 || files[1].Bytes != 2 || !strings.Contains(results[2].Message, "left nothing at /") || strings.Contains(results[2].Message, "upload-") {
		t.Errorf("got %+v, and %s", files, results[2].Message)
	}
}

func TestAMountedFolderKeepsItsIdentityAndAFileCannotReplaceIt(t *testing.T) {
	from, target := t.TempDir(), t.TempDir()
	err := errors.Join(os.MkdirAll(from+"/folder/inner", 0o755), os.Symlink("inner", from+"/folder/link"), os.WriteFile(from+"/folder/inner/f", []byte("new"), 0o400),
		os.MkdirAll(from+"/merged/inner", 0o755), os.WriteFile(from+"/merged/inner/g", nil, 0o644), os.WriteFile(from+"/file", nil, 0o644), os.WriteFile(target+"/old", nil, 0o644))
	before, _ := os.Stat(target)
	if err = errors.Join(err, replaceContents(from+"/folder", target), move(from+"/merged", target)); err != nil {
		t.Fatal(err)
	}
	expectFile(t, target+"/link/f", "new")
	if after, _ := os.Stat(target); !os.SameFile(before, after) || len(stampFiles(target)) != 5 || replaceContents(from+"/file", target) == nil {
		t.Errorf("got %v", stampFiles(target))
	}
}

func TestAScriptIsWrittenAndRun(t *testing.T) {
	cmd := command(t, nil, "")
	cmd.Args = []string{cmd.Path, "script", "s", "echo $1", "sh", "s", "hello"}
	if _, stdout := succeed(t, cmd); string(stdout) != "hello\n" {
		t.Errorf("got %q", stdout)
	}
}
