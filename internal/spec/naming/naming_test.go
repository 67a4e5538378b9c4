package naming

import (
	"slices"
	"strings"
	"testing"

	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/apimachinery/pkg/util/validation"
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
