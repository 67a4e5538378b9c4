package history

import (
	"encoding/csv"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/corpus"
)

// Each run of 10 s or more is predicted from the 3 to 16 before it of its task and machine, in random order.
func TestAccuracyOnRealRuns(t *testing.T) {
	file, err := os.Open(filepath.Join(corpus.Dir(), "..", "samples", "durations", "runs.tsv"))
	if err != nil {
		t.Skipf("no real durations: %v", err)
	}
	defer file.Close()
	reader := csv.NewReader(file)
	reader.Comma = '\t'
	rows, err := reader.ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	all, byInput := map[string][]v1alpha1.Sample{}, map[string][]v1alpha1.Sample{}
	for _, row := range rows[1:] {
		size, _ := strconv.ParseFloat(row[4], 64)
		key, s := strings.Join(row[:3], " "), v1alpha1.Sample{Size: int64(size), Duration: v1alpha1.Duration(row[5] + "s")}
		all[key], byInput[key+row[3]] = append(all[key], s), append(byInput[key+row[3]], s)
	}
	var shuffled, full []float64
	try := func(misses *[]float64, from []v1alpha1.Sample, run v1alpha1.Sample) {
		if truth := run.Duration.Parse().Seconds(); truth >= 10 && len(from) >= 3 {
			m := FitDurationModel(from[max(len(from)-16, 0):])
			*misses = append(*misses, 100*math.Abs(m.DurationAt(run.Size, WithWork).Seconds()-truth)/truth)
		}
	}
	random := rand.New(rand.NewPCG(1, 2))
	for _, key := range slices.Sorted(maps.Keys(all)) {
		runs := all[key]
		for range 3 {
			random.Shuffle(len(runs), func(i, j int) { runs[i], runs[j] = runs[j], runs[i] })
			for i, run := range runs {
				try(&shuffled, runs[:i], run)
			}
		}
		for _, run := range byInput[key+"full"] {
			try(&full, byInput[key+"sample"], run)
		}
	}
	middle, high := median(shuffled), shuffled[len(shuffled)*9/10]
	t.Logf("%d predictions: median error %.1f%%, 90th percentile %.1f%%", len(shuffled), middle, high)
	t.Logf("%d full inputs from samples: median error %.1f%%, 90th percentile %.1f%%", len(full), median(full), full[len(full)*9/10])
	if middle > 5.5 || high > 40 {
		t.Error("want at most 5.5% and 40%")
	}
}
