package history

import (
	"fmt"
	"testing"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/placement"
)

func TestTwoFlavorsAreComparedAsTwoPoolsWouldBe(t *testing.T) {
	entry := &v1alpha1.TaskHistory{
		PoolSamples: v1alpha1.PoolSamples{A: []v1alpha1.Sample{{Duration: "9s"}}, B: []v1alpha1.Sample{{Duration: "1s"}, {Duration: "2s", Flavor: "small"}, {Duration: "3s", Flavor: "big"}}},
		AtLeast:     v1alpha1.PoolSamples{B: []v1alpha1.Sample{{Duration: "4s", Flavor: "small"}}},
		Failures:    []v1alpha1.PoolFailure{{Pool: "A"}, {Pool: "B", Flavor: "small", OnOtherPool: v1alpha1.AttemptSucceeded}},
	}
	view := CompareFlavors(entry, func(f PoolFlavor) int {
		return map[PoolFlavor]int{{placement.B, ""}: 1, {placement.B, "big"}: 1, {placement.B, "small"}: 2}[f] - 1
	})
	if len(view.A) != 2 || len(view.B) != 1 || len(view.AtLeast.B) != 1 || len(view.Failures) != 1 || view.FailedTrial != v1alpha1.PoolB {
		t.Errorf("got %+v", view)
	}
	if got := fmt.Sprint(FlavorsIn(entry)); got != "[{A } {B } {B small} {B big}]" || FlavorsIn(&v1alpha1.TaskHistory{PoolSamples: v1alpha1.PoolSamples{A: entry.A}}) != nil {
		t.Errorf("got %s", got)
	}
}

func TestAFlavorInDailyUseDoesNotPushOutAnothersOnlySample(t *testing.T) {
	samples := []v1alpha1.Sample{{Duration: "1s", Flavor: "rare"}}
	for i := range 9 {
		samples = append(samples, v1alpha1.Sample{Duration: "2s", Flavor: "daily", ID: fmt.Sprint(i)})
	}
	if kept := keepLatestOfEachFlavor(samples, 3); len(kept) != 4 || kept[0].Flavor != "rare" || kept[3].ID != "8" {
		t.Errorf("got %v", kept)
	}
}

func TestMemoryToRequest(t *testing.T) {
	const gib = 1 << 30
	entry := &v1alpha1.TaskHistory{PoolSamples: v1alpha1.PoolSamples{
		A: []v1alpha1.Sample{{Size: 10, PeakMemoryBytes: 2 * gib, Version: "1"}, {Size: 30, PeakMemoryBytes: 10 * gib, Version: "1"}, {Size: 99, Version: "1"}},
		B: []v1alpha1.Sample{{Size: 20, PeakMemoryBytes: gib, Version: "1"}, {Size: 10, PeakMemoryBytes: 20 * gib, Version: "2"}},
	}}
	for _, c := range []struct {
		version     string
		size, usual int64
		want        string
	}{
		{"1", 15, 0, "2.8"},
		{"1", 0, 0, "12.9"},
		{"1", 60, 0, "19.4"},
		{"1", 60, 16 * gib, "16.2"},
		{"2", 10, 0, "32.2"},
		{"new", 10, 0, "24.8"},
	} {
		if got := fmt.Sprintf("%.1f", float64(MemoryToRequest(entry, c.version, c.size, c.usual))/gib); got != c.want {
			t.Errorf("%+v: got %s GiB", c, got)
		}
	}
	if got := MemoryToRequest(&v1alpha1.TaskHistory{}, "", 0, gib); got != 0 {
		t.Errorf("got %d with no samples", got)
	}
}
