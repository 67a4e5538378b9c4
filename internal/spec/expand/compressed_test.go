package expand

import (
	"strings"
	"testing"

	"github.com/duopool/duopool/apis/v1alpha1"
)

func TestCompressedTasksAreChecked(t *testing.T) {
	of := func(tasks string) string { return CompressTasks([]byte(tasks)) }
	whole := of(`[{"name": "a", "duration": {"a": "1s"}}]`)
	for data, want := range map[string]string{
		"!":                                   "spec.compressedTasks: Forbidden: must be a JSON list",
		whole[:len(whole)-8]:                  "spec.compressedTasks: Forbidden: must be a JSON list",
		of(`{}`):                              "it holds no list",
		of(`[{}, `):                           "it holds no list",
		of(`[{"name": "a"}, {"title": "b"}]`): "spec.tasks[1].title",
		of("[" + strings.Repeat("{},", maxCompressedTasks) + "{}]"): "over 100000 tasks",
		of(strings.Repeat(" ", maxDecompressedBytes+1)):             "over 16 MiB",
	} {
		if _, errs := DecompressTasks(&v1alpha1.WorkflowSpec{CompressedTasks: data}); len(errs) == 0 || !strings.Contains(errs[0].Error(), want) {
			t.Errorf("got %v, want %s", errs, want)
		}
	}
	spec, errs := DecompressTasks(&v1alpha1.WorkflowSpec{CompressedTasks: whole})
	if len(errs) > 0 || len(spec.Tasks) != 1 || spec.Tasks[0].Duration.A != "1s" {
		t.Fatalf("got %+v, %v", spec, errs)
	}
	spec.CompressedTasks = whole
	if _, errs := DecompressTasks(spec); len(errs) == 0 || !strings.Contains(errs[0].Detail, "remove one of the two") {
		t.Errorf("with both: %v", errs)
	}
}
