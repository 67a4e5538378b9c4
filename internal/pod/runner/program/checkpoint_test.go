package program

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/duopool/duopool/internal/pod/runner"
)

func skipWithoutProc(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the runner reads /proc")
	}
}

func TestTheNextAttemptStartsWithTheLastWholeCheckpoint(t *testing.T) {
	skipWithoutProc(t)
	const hour, stop = 3_600_000, "kill $PPID; while :; do sleep 0.05; done"
	stored := t.TempDir()
	for attempt, step := range []struct {
		intervalMillis int64
		script, finds  string
	}{
		{hour, "trap 'echo on-signal >$0/f; exit' TERM; " + stop, ""},
		{hour, "exec 3>$0/f; echo half >&3; " + stop, "on-signal"},
		{hour, "echo failed >$0/f; exit 1", "on-signal"},
		{hour, "rm $0/f; " + stop, "on-signal"},
		{20, "echo periodic >$0/f; until grep -q 0000000005- " + stored + "/latest; do sleep 0.05; done; kill -KILL $PPID", "on-signal"},
		{hour, "", "periodic"},
	} {
		folder := t.TempDir()
		job := runner.TaskInstructions{MessagePath: "message", Checkpoint: &runner.CheckpointInstructions{
			Path: folder, Store: runner.Location{URL: "file://" + stored}, Attempt: int32(attempt + 1), IntervalMillis: step.intervalMillis,
		}}
		cmd := subcommand(t, "run", job, "sh", "-c", "cat $0/* 2>/dev/null; "+step.script, folder)
		cmd.Stderr = t.Output()
		if _, _, found := finish(t, cmd); strings.TrimSpace(string(found)) != step.finds {
			t.Fatalf("attempt %d finds %q, want %q", attempt+1, found, step.finds)
		}
	}

	folder := t.TempDir()
	restore := runner.TaskInstructions{MessagePath: "message", Checkpoint: &runner.CheckpointInstructions{Path: folder, Store: runner.Location{URL: "file://" + stored}}}
	succeed(t, subcommand(t, "restore", restore))
	expectFile(t, folder+"/f", "periodic\n")
	parts, _ := filepath.Glob(stored + "/0*")
	for _, part := range parts {
		_ = os.RemoveAll(part)
	}
	restore.Checkpoint.Path = t.TempDir()
	succeed(t, subcommand(t, "restore", restore))
	if left, _ := os.ReadDir(restore.Checkpoint.Path); len(left) > 0 {
		t.Errorf("a checkpoint whose files are gone leaves %v", left)
	}
}

func TestThePeakCountsTheProcessesOfATask(t *testing.T) {
	skipWithoutProc(t)
	const mebibyte = 1 << 20
	job := runner.TaskInstructions{MessagePath: "message", MessageLimit: 1000, MeasureMemory: true}
	idle, _ := succeed(t, subcommand(t, "run", job, "true"))
	busy, _ := succeed(t, subcommand(t, "run", job, "sh", "-c", "dd if=/dev/zero of=/dev/null bs=300M count=1"))
	if idle.PeakMemoryBytes == 0 || idle.PeakMemoryBytes > 200*mebibyte || busy.PeakMemoryBytes < 200*mebibyte {
		t.Errorf("the peaks are %d and %d MiB", idle.PeakMemoryBytes/mebibyte, busy.PeakMemoryBytes/mebibyte)
	}
}
