package runner

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"maps"
	"os"
	"strings"
	"testing"
)

func TestOutputsThatDoNotFitComeBackThroughTheLog(t *testing.T) {
	var noise strings.Builder
	for range 400 {
		noise.WriteString(rand.Text())
	}
	sent, log := TerminationReport{Outputs: map[string]string{"o": noise.String()}, Files: []*UploadedFile{nil, {Bytes: 3}}}, bytes.NewBufferString(LogPrefix+"of an earlier report\nno newline")
	message, err := sent.Encode(300, log)
	got, parseErr := ParseReport(string(message))
	if err != nil || parseErr != nil || len(message) > 300 || got.InLog.Lines < 2 || got.Files[1].Bytes != 3 || got.InLog.TailLinesToRequest() <= int64(got.InLog.Lines) {
		t.Fatalf("got %s, %v and %v", message, err, parseErr)
	}
	if outputs, err := got.InLog.ReadOutputs(strings.NewReader(log.String() + "the task's last words\n")); err != nil || !maps.Equal(outputs, sent.Outputs) {
		t.Errorf("got %.50q and %v", outputs, err)
	}
	if _, err := got.InLog.ReadOutputs(bytes.NewReader(log.Bytes()[:log.Len()-9])); err == nil {
		t.Error("a truncated log is accepted")
	}
	if own := StripOutputsFromLogLine(strings.Split(log.String(), "\n")[1]); own != "no newline" {
		t.Errorf("the task's own line is %q", own)
	}
}

func TestAReportThatJustFitsStaysInTheMessage(t *testing.T) {
	const want = ReportPrefix + `{"outputs":{"o":"1"}}`
	if got, err := (TerminationReport{Outputs: map[string]string{"o": "1"}}).Encode(len(want), nil); string(got) != want || err != nil {
		t.Errorf("got %s and %v", got, err)
	}
	for _, damaged := range []string{"", want[:len(want)-1]} {
		if _, err := ParseReport(damaged); err == nil {
			t.Errorf("%q is accepted", damaged)
		}
	}
}

func TestCollect(t *testing.T) {
	t.Chdir(t.TempDir())
	largest := strings.Repeat("x", MaxOutputBytes)
	for name, content := range map[string]string{"a.txt": "1\n\n", "b.txt": "{", "binary": "\xff", "largest": largest + "\n", "larger": largest + "x"} {
		if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for output, want := range map[OutputSpec]string{
		{}:                             `"said"`,
		{Path: "a.*", JSON: true}:      `"1\n"`,
		{Path: "largest"}:              `"xxx`,
		{Path: "none", Optional: true}: "map[] <nil>",
		{Path: "none"}:                 "left no file at none",
		{Path: "*.txt"}:                "matches 2 files",
		{Path: "."}:                    "not a regular file",
		{Path: "b.txt", JSON: true}:    "is not JSON",
		{Path: "binary"}:               "not UTF-8",
		{Path: "larger"}:               "over the limit of 256 KiB",
	} {
		values, err := CollectOutputs([]OutputSpec{output}, []byte("said\n"))
		if got := fmt.Sprintf("%.9q %v", values, err); !strings.Contains(got, want) {
			t.Errorf("%+v: got %s, want %s", output, got, want)
		}
	}
	if _, err := CollectOutputs(make([]OutputSpec, MaxTaskOutputBytes/MaxOutputBytes+1), []byte(largest)); !strings.Contains(fmt.Sprint(err), "over 4 MiB in all") {
		t.Errorf("got %v", err)
	}
}
