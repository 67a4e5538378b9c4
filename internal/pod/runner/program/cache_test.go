package program

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/duopool/duopool/internal/pod/runner"
)

func TestCacheHelperReadsVersionsAndCopiesWholeResults(t *testing.T) {
	var page, tag atomic.Value
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("ETag", tag.Load().(string))
		fmt.Fprint(w, page.Load())
	}))
	defer web.Close()
	job := runner.CacheInstructions{URLs: []runner.Location{{URL: web.URL}}, MessagePath: "message"}
	versionsOf := func(content, etag string) string {
		page.Store(content)
		tag.Store(etag)
		report, _ := succeed(t, subcommand(t, "cache", job))
		return report.Versions
	}
	if versionsOf("a", `W/"1"`) == versionsOf("b", `W/"1"`) || versionsOf("a", `"1"`) == versionsOf("a", `"2"`) || versionsOf("a", "") != versionsOf("a", `W/"2"`) {
		t.Error("the versions do not follow the content")
	}
	job.ExpectedVersions = "earlier"
	if code, _, _ := finish(t, subcommand(t, "cache", job)); code == 0 {
		t.Error("a URL that has changed is not noticed")
	}

	run, cache := &runner.Location{URL: "file://" + t.TempDir()}, t.TempDir()+"/entry"
	report, _ := succeed(t, subcommand(t, "run", runner.TaskInstructions{
		Store: run, Digests: true, MessagePath: "message", MessageLimit: 1000, Files: []runner.FileToUpload{{Name: "f", Path: "f"}},
	}, "sh", "-c", "echo 1 > f"))
	stored := runner.UploadRef{Key: strings.TrimPrefix(runner.FileKey("", "f"), "/"), Checksum: report.Files[0].Checksum}
	job = runner.CacheInstructions{From: run, To: &runner.Location{URL: "file://" + cache}, Files: []runner.UploadRef{stored}, MessagePath: "message"}
	succeed(t, subcommand(t, "cache", job))
	job.Files = append(job.Files, runner.UploadRef{Key: "gone"})
	code, _, _ := finish(t, subcommand(t, "cache", job))
	if left, _ := os.ReadDir(cache); code == 0 || len(left) > 0 || report.Files[0].Digest == "" {
		t.Errorf("exit code %d, %v are left, and the digest is %q", code, left, report.Files[0].Digest)
	}
}
