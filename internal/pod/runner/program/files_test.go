package program

import (
	"archive/tar"
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/duopool/duopool/internal/pod/runner"
)

// subcommand returns a command that runs the runner in a new folder, with a job as its first argument.
func subcommand[T any](t *testing.T, name string, job T, more ...string) *exec.Cmd {
	raw, _ := json.Marshal(job)
	cmd := command(t, nil, "")
	cmd.Args = append([]string{cmd.Path, name, string(raw)}, more...)
	return cmd
}

func succeed(t *testing.T, cmd *exec.Cmd) (runner.TerminationReport, []byte) {
	t.Helper()
	code, report, stdout := finish(t, cmd)
	if code != 0 {
		t.Fatalf("%s exits with %d: %+v", cmd.Args[1], code, report)
	}
	return report, stdout
}

func expectFile(t *testing.T, path, want string) {
	t.Helper()
	if got, err := os.ReadFile(path); err != nil || string(got) != want {
		t.Errorf("%s has %q, %v; want %q", path, got, err, want)
	}
}

func TestAFileIsStoredCopiedFetchedExportedAndRemoved(t *testing.T) {
	onA, onB, exported := runner.Location{URL: "file://" + t.TempDir() + "/run"}, runner.Location{URL: "file://" + t.TempDir() + "/run"}, t.TempDir()
	job := runner.TaskInstructions{
		Store: &runner.Location{URL: onA.URL + "/attempt"}, MessagePath: "message", MessageLimit: 1000, MemoryLimit: 64 << 20,
		Files: []runner.FileToUpload{{Name: "f", Path: "out/*.txt"}, {Name: "g", Path: "none", Optional: true}, {Name: "h", Path: "out/b.csv"}},
	}
	report, _ := succeed(t, subcommand(t, "run", job, "sh", "-c", "mkdir out; printf one > out/a.txt; printf four > out/b.csv"))
	if report.Files[0].Bytes != 3 || report.Files[1] != nil || report.Files[2].Bytes != 4 {
		t.Fatalf("got %+v", report.Files)
	}
	ref := runner.UploadRef{Key: runner.FileKey("attempt", "f"), Checksum: report.Files[0].Checksum}
	succeed(t, subcommand(t, "transfer", runner.TransferInstructions{UploadRef: ref, From: onA, To: onB}))
	succeed(t, subcommand(t, "transfer", runner.TransferInstructions{UploadRef: ref, From: onB, To: runner.Location{URL: "file://" + exported + "/plain"}, Export: true}))
	succeed(t, subcommand(t, "transfer", runner.TransferInstructions{UploadRef: ref, From: onB, To: runner.Location{URL: "file://" + exported + "/packed"}, PackAs: "top"}))
	succeed(t, subcommand(t, "remove", runner.RemoveRunFilesInstructions{Stores: []runner.Location{onA}}))

	fetch := subcommand(t, "fetch", runner.FetchInstructions{Store: &onB, Into: ".", Inputs: []runner.InputToFetch{
		{Target: "items", Parts: []runner.InputSourceFile{{UploadRef: ref, Under: "0"}}},
		{Target: "text", Text: new("words"), Mode: 0o600},
		{Target: "plain", From: &runner.Location{URL: "file://" + exported + "/plain/"}},
		{Target: "packed", From: &runner.Location{URL: "file://" + exported + "/packed"}, Unpack: true},
		{Target: "optional", Optional: true, Parts: []runner.InputSourceFile{{UploadRef: ref, SubPath: "b.csv"}}},
	}})
	succeed(t, fetch)
	for path, want := range map[string]string{"items/0/a.txt": "one", "text": "words", "plain/a.txt": "one", "packed/a.txt": "one"} {
		expectFile(t, filepath.Join(fetch.Dir, path), want)
	}

	_, archive := succeed(t, subcommand(t, "read", runner.ReadFileInstructions{UploadRef: ref, SubPath: "a.txt", Stores: []runner.Location{onA, onB}}))
	if header, err := tar.NewReader(bytes.NewReader(archive)).Next(); err != nil || header.Size != 3 {
		t.Errorf("read gives %+v, %v", header, err)
	}
	if code, _, _ := finish(t, subcommand(t, "read", runner.ReadFileInstructions{UploadRef: ref, Stores: []runner.Location{onA}})); code != runner.ExitNotFound {
		t.Errorf("reading a removed file exits with %d", code)
	}
}

func TestAFileErrorReachesTheTerminationMessage(t *testing.T) {
	store := &runner.Location{URL: "file://" + t.TempDir()}
	for want, cmd := range map[string]*exec.Cmd{
		"file f: the task left nothing at none": subcommand(t, "run", runner.TaskInstructions{Store: store, Files: []runner.FileToUpload{{Name: "f", Path: "none"}}, MessagePath: "message"}, "true"),
		"must begin with s3://":                 subcommand(t, "check", runner.TaskInstructions{Store: &runner.Location{URL: "ftp://x"}, Files: []runner.FileToUpload{{}}, MessagePath: "message"}),
		"fetching /in: no such path":            subcommand(t, "fetch", runner.FetchInstructions{Into: ".", Inputs: []runner.InputToFetch{{Path: "/in", NoSuchPath: true}}, MessagePath: "message"}),
		"names no bucket":                       subcommand(t, "transfer", runner.TransferInstructions{From: *store, To: runner.Location{URL: "s3:///key"}, MessagePath: "message"}),
	} {
		if code, report, _ := finish(t, cmd); code != 1 || !report.AboutFiles || !strings.Contains(report.Error, want) {
			t.Errorf("got exit code %d with %+v, want %q", code, report, want)
		}
	}
}

func TestTheLogIsUploadedWhenItsKeeperIsStopped(t *testing.T) {
	job := runner.TaskInstructions{Store: &runner.Location{URL: "file://" + t.TempDir()}, LogFile: t.TempDir() + "/log"}
	keeper := subcommand(t, "collect", job)
	if err := keeper.Start(); err != nil {
		t.Fatal(err)
	}
	finish(t, subcommand(t, "run", job, "sh", "-c", "echo last words >&2; exit 3"))
	if err := keeper.Process.Signal(syscall.SIGTERM); err != nil || keeper.Wait() != nil {
		t.Fatal(err, keeper.ProcessState)
	}
	if _, log := succeed(t, subcommand(t, "read", runner.ReadFileInstructions{UploadRef: runner.UploadRef{Key: "log"}, Stores: []runner.Location{*job.Store}})); string(log) != "last words\n" {
		t.Errorf("got %q", log)
	}
}

func TestACollectorReportsOnlyAfterASuccess(t *testing.T) {
	for signal, want := range map[string]string{runner.SignalSucceeded: runner.SignalSucceeded, runner.SignalFailed: ""} {
		cmd := subcommand(t, "collect", runner.TaskInstructions{SignalFile: "signal", Outputs: []runner.OutputSpec{{Name: "o", Path: "signal"}}, MessagePath: "message", MessageLimit: 1000})
		if err := os.WriteFile(cmd.Dir+"/signal", []byte(signal+"\n"), 0o600); err != nil {
			t.Fatal(err)
		}
		if report, _ := succeed(t, cmd); report.Outputs["o"] != want {
			t.Errorf("after %s: %+v", signal, report)
		}
	}
}

func TestInstallJoinsTheScriptsParts(t *testing.T) {
	folder := t.TempDir()
	if code := Main([]string{"install", folder, "echo ", "hi"}); code != 0 || Main([]string{"install"}) != 2 || Main([]string{"read", "{"}) != 2 {
		t.Errorf("got exit code %d", code)
	}
	expectFile(t, filepath.Join(folder, runner.ScriptFile), "echo hi")
	if info, err := os.Stat(filepath.Join(folder, runner.ProgramFile)); err != nil || info.Mode() != 0o755 {
		t.Errorf("got %v, %v", info, err)
	}
}

func TestAProbeLeavesNothingInAStoreAndFailsOnOneThatCannotBeWritten(t *testing.T) {
	folder := t.TempDir()
	succeed(t, subcommand(t, "probe", runner.ProbeInstructions{}))
	succeed(t, subcommand(t, "probe", runner.ProbeInstructions{Store: &runner.Location{URL: "file://" + folder + "/probe"}}))
	if left, err := os.ReadDir(folder); err != nil || len(left) > 0 {
		t.Errorf("left %v: %v", left, err)
	}
	if out, err := subcommand(t, "probe", runner.ProbeInstructions{Store: &runner.Location{URL: "file:///dev/null/probe"}, MessagePath: "message"}).CombinedOutput(); err == nil || !strings.Contains(string(out), "not a directory") {
		t.Errorf("got %v: %s", err, out)
	}
}
