package naming

import (
	"slices"
	"strings"
	"testing"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/apimachinery/pkg/util/validation"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// Clusters and stores hold these names, so the expected values must never change.
func TestNamesArePinned(t *testing.T) {
	attempt := Attempt{Task: "plot.p1", Generation: 2, Number: 3}
	export := attempt
	export.Transfer = "export/3/f"
	got := []string{attempt.PodName("my.run", "uid"), export.PodName("w", "uid"), attempt.StoreFolder(), VolumeClaimName("w", "id", "work"), LabelValue("a_b.c"), LabelValue("each.x y")}
	if want := []string{"my-run-plot-p1-290e13cd5b", "w-export-plot-p1-f28f80b419", "9e36ea7b5d78c101", "w-work-a56145270c", "a_b.c", "each.x-y-98032db2c9"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestLongNamesStayValidAndDistinct(t *testing.T) {
	long, seen := strings.Repeat("x", 250), sets.New[string]()
	for _, pair := range [][2]string{{long + "a", "t"}, {"w", long + "a"}, {"w", long + "b"}, {long, long}, {"w", "Ü_-"}} {
		attempt := Attempt{Task: pair[1], Number: 1}
		name := attempt.PodName(pair[0], "uid")
		if problems := slices.Concat(validation.IsDNS1123Label(name), validation.IsValidLabelValue(LabelValue(pair[0]))); len(problems) > 0 || seen.Has(name) {
			t.Errorf("%s: %v", name, problems)
		}
		if seen.Insert(name); !attempt.MatchesPodName(LabelValue(pair[0]), name) || attempt.MatchesPodName(pair[0], name+"-copy") {
			t.Errorf("%s is not told from its copy", name)
		}
	}
}

func TestNamesOfRecordsAndKeptFilesArePinned(t *testing.T) {
	wf := &v1alpha1.Workflow{ObjectMeta: metav1.ObjectMeta{Name: "w", UID: "uid"}}
	got := []string{
		RecordName("w", "uid", "r", 3), CurrentRecordName(wf, &wf.Status), CurrentRecordName(wf, &v1alpha1.WorkflowStatus{Record: "given"}),
		KeptFilePath("w", "train", "model", false), KeptFilePath("w", "each.x y", "model", true),
	}
	if want := []string{"w-15919e81b6", "w-7be00c77e1", "given", "kept/w/train/model", "kept/w/each.x-y-98032db2c9/model.tar"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAPipelineIsNamedByWhatItsRunsShare(t *testing.T) {
	wf := &v1alpha1.Workflow{}
	for _, field := range []struct {
		set  func()
		want string
	}{
		{func() { wf.Name = "fit-x7k2p" }, "fit-x7k2p"},
		{func() { wf.GenerateName = "fit-" }, "fit"},
		{func() { wf.Labels = map[string]string{v1alpha1.LabelCronWorkflow: "nightly"} }, "nightly"},
		{func() { wf.Spec.From = "train" }, "train"},
	} {
		if field.set(); PipelineName(wf) != field.want {
			t.Errorf("got %q, want %q", PipelineName(wf), field.want)
		}
	}
}
