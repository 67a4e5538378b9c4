package history

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/placement"
)

const (
	// maxSamples is how many samples a history keeps for each task and flavor.
	maxSamples = 32
	// A full list first drops samples of the runs that have more than minSamplesPerRun. Otherwise the items of one
	// fan-out would push all other runs' samples out.
	minSamplesPerRun = 4
	maxBytes         = 1000 << 10
)

// MeasurementKind says what a Measurement has measured.
type MeasurementKind uint8

// The subjects. A Transfer's Pool is the pool that the data left. AtLeast is a trial that was stopped, and Failure an attempt
// that failed.
const (
	Duration MeasurementKind = iota
	Startup
	Transfer
	AtLeast
	Failure
)

// SampleListKey names one list of samples in a history. Entry is the task's name there, and is empty for startups and transfers.
type SampleListKey struct {
	Subject MeasurementKind
	Entry   string
	Pool    placement.Pool
}

// Measurement is something to add to a history.
type Measurement struct {
	SampleListKey
	Sample v1alpha1.Sample
}

// SampleListIndex looks up the lists of samples in a history.
type SampleListIndex struct {
	spec    *v1alpha1.DurationHistorySpec
	entries map[string]int
}

// NewIndex returns a SampleListIndex of spec, which may be nil. If several entries have the same name, the last one is used.
func NewIndex(spec *v1alpha1.DurationHistorySpec) SampleListIndex {
	index := SampleListIndex{cmp.Or(spec, &v1alpha1.DurationHistorySpec{}), map[string]int{}}
	for i, entry := range index.spec.Tasks {
		index.entries[entry.Name] = i
	}
	return index
}

// TaskHistory returns a task's entry, or nil.
func (x SampleListIndex) TaskHistory(name string) *v1alpha1.TaskHistory {
	if i, ok := x.entries[name]; ok {
		return &x.spec.Tasks[i]
	}
	return nil
}

// TaskNames returns the names of the tasks that have an entry, in any order.
func (x SampleListIndex) TaskNames() []string { return slices.Collect(maps.Keys(x.entries)) }

// Samples returns a series' samples.
func (x SampleListIndex) Samples(s SampleListKey) []v1alpha1.Sample {
	if s.Subject == Duration && x.TaskHistory(s.Entry) == nil {
		return nil
	}
	return *x.sampleListOf(s)
}

func (x SampleListIndex) sampleListOf(s SampleListKey) *[]v1alpha1.Sample {
	switch s.Subject {
	case Startup:
		return samplesOnPool(&x.spec.Startup, s.Pool)
	case Transfer:
		return [2]*[]v1alpha1.Sample{&x.spec.Transfers.AToB, &x.spec.Transfers.BToA}[s.Pool]
	}
	return samplesOnPool(&x.TaskHistory(s.Entry).PoolSamples, s.Pool)
}

func samplesOnPool(samples *v1alpha1.PoolSamples, pool placement.Pool) *[]v1alpha1.Sample {
	return [2]*[]v1alpha1.Sample{&samples.A, &samples.B}[pool]
}

// Merge adds measurements to a history and keeps the history within its size limits. Merging the same measurements again
// changes nothing, so a controller that is unsure whether its write succeeded can simply repeat it.
func Merge(spec *v1alpha1.DurationHistorySpec, measurements []Measurement) {
	x := NewIndex(spec)
	for _, m := range measurements {
		if m.Entry != "" && x.TaskHistory(m.Entry) == nil {
			x.entries[m.Entry], spec.Tasks = len(spec.Tasks), append(spec.Tasks, v1alpha1.TaskHistory{Name: m.Entry})
		}
		if m.Entry != "" {
			AddToTaskHistory(x.TaskHistory(m.Entry), m)
			continue
		}
		list := x.sampleListOf(m.SampleListKey)
		*list = dropExcessSamples(insertSample(*list, m.Sample), maxSamples)
	}
	shrinkToMaxBytes(spec)
}

// insertSample adds a sample in order of time, unless a sample with its ID is there already. Samples with no time stay where
// they are.
func insertSample(list []v1alpha1.Sample, s v1alpha1.Sample) []v1alpha1.Sample {
	if slices.ContainsFunc(list, func(old v1alpha1.Sample) bool { return old.ID == s.ID }) {
		return list
	}
	i := len(list)
	for i > 0 && cmp.Or(cmp.Compare(list[i-1].At, s.At), cmp.Compare(list[i-1].ID, s.ID)) > 0 {
		i--
	}
	return slices.Insert(list, i, s)
}

// dropExcessSamples shortens a list to the given length. It drops the oldest sample of the run that has the most. Once no
// run has more than minSamplesPerRun, it drops the oldest sample of all.
func dropExcessSamples(list []v1alpha1.Sample, limit int) []v1alpha1.Sample {
	for len(list) > limit {
		counts := map[string]int{}
		for _, s := range list {
			counts[runOf(s)]++
		}
		counts[""] = 0
		drop := 0
		if largest := slices.Max(slices.Collect(maps.Values(counts))); largest > minSamplesPerRun {
			drop = slices.IndexFunc(list, func(s v1alpha1.Sample) bool { return counts[runOf(s)] == largest })
		}
		list = slices.Delete(list, drop, drop+1)
	}
	return list
}

// shrinkToMaxBytes makes a history fit one object: first with fewer samples of each task, and then without the
// tasks that were measured longest ago.
func shrinkToMaxBytes(spec *v1alpha1.DurationHistorySpec) {
	for limit := maxSamples; limit > 0 && jsonSize(spec) > maxBytes; limit = limit * 3 / 4 {
		for i := range spec.Tasks {
			entry := &spec.Tasks[i]
			// A task that was measured on only one pool keeps twice as many samples, because its trial on the other pool
			// becomes due only once the history has samples from two runs.
			keep := limit
			if len(entry.A) == 0 || len(entry.B) == 0 {
				keep *= 2
			}
			entry.A, entry.B = keepLatestOfEachFlavor(entry.A, keep), keepLatestOfEachFlavor(entry.B, keep)
			entry.AtLeast = v1alpha1.PoolSamples{A: keepLatestOfEachFlavor(entry.AtLeast.A, limit), B: keepLatestOfEachFlavor(entry.AtLeast.B, limit)}
		}
	}
	over := jsonSize(spec) - maxBytes
	if over <= 0 {
		return
	}
	dropped := map[string]bool{}
	for _, entry := range slices.SortedStableFunc(slices.Values(spec.Tasks), func(a, b v1alpha1.TaskHistory) int { return cmp.Compare(LastMeasured(&a), LastMeasured(&b)) }) {
		if over > 0 {
			dropped[entry.Name], over = true, over-jsonSize(&entry)
		}
	}
	spec.Tasks = slices.DeleteFunc(spec.Tasks, func(entry v1alpha1.TaskHistory) bool { return dropped[entry.Name] })
}

func jsonSize[T *v1alpha1.DurationHistorySpec | *v1alpha1.TaskHistory](value T) int {
	raw, _ := json.Marshal(value) // Strings and numbers encode.
	return len(raw)
}

// LastMeasured returns the time of a task's newest sample, or "".
func LastMeasured(entry *v1alpha1.TaskHistory) (last v1alpha1.Timestamp) {
	for _, s := range slices.Concat(entry.A, entry.B) {
		last = max(last, s.At)
	}
	return last
}
