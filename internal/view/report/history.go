package report

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	kubeduration "k8s.io/apimachinery/pkg/util/duration"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/history"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/placement"
)

// Users' programs read these JSON names, so fields may be added but never renamed or removed.
type historyJSON struct {
	Name    string `json:"name"`
	Startup struct {
		A *learnedDurationJSON `json:"a,omitempty"`
		B *learnedDurationJSON `json:"b,omitempty"`
	} `json:"startup"`
	Transfers struct {
		AToB *learnedDurationJSON `json:"aToB,omitempty"`
		BToA *learnedDurationJSON `json:"bToA,omitempty"`
	} `json:"transfers"`
	Tasks []taskHistoryJSON `json:"tasks"`
}

type taskHistoryJSON struct {
	Name        string               `json:"name"`
	A           *learnedDurationJSON `json:"a,omitempty"`
	B           *learnedDurationJSON `json:"b,omitempty"`
	FailedTrial v1alpha1.Pool        `json:"failedTrial,omitempty"`
	// GainsFromB says whether the task is faster on pool B. It is nil while the history cannot tell, and Doubt then says why.
	GainsFromB *bool                        `json:"gainsFromB,omitempty"`
	Doubt      history.UnknownSpeedupReason `json:"doubt,omitempty"`
	// AtLeastSecondsOnA and AtLeastSecondsOnB are the longest times that the task's newest version ran on each pool in a trial
	// that was stopped before its end.
	AtLeastSecondsOnA float64 `json:"atLeastSecondsOnA,omitempty"`
	AtLeastSecondsOnB float64 `json:"atLeastSecondsOnB,omitempty"`
	// NeedsSize is true if the task's runs had different arguments, which may change its duration. SizeParameters lists the
	// numeric parameters that differed.
	NeedsSize      bool     `json:"needsSize,omitempty"`
	SizeParameters []string `json:"sizeParameters,omitempty"`
	UnevenItems    bool     `json:"unevenItems,omitempty"`

	// Flavors has an entry for each flavor on which the task has run. A and B are then for the fastest of each pool.
	Flavors []flavorHistoryJSON `json:"flavors,omitempty"`
	// PeakMemoryBytes is the most memory that any sample has used.
	PeakMemoryBytes int64 `json:"peakMemoryBytes,omitempty"`
	// failedOn is a pool on which the task's latest attempts have failed, although it is not yet known that the pool is to blame.
	failedOn v1alpha1.Pool
}

type flavorHistoryJSON struct {
	// Flavor is empty for the samples from before the pool had flavors.
	Flavor string `json:"flavor"`
	Pool   string `json:"pool"`
	// The duration is nil if the task has only had a trial there that was stopped, after AtLeastSeconds.
	*learnedDurationJSON
	AtLeastSeconds float64 `json:"atLeastSeconds,omitempty"`
}

type learnedDurationJSON struct {
	Seconds float64 `json:"seconds"`
	Size    int64   `json:"size,omitempty"`
	// Spread is nil while there are too few samples to tell.
	Spread  *float64 `json:"spread,omitempty"`
	Samples int      `json:"samples"`
	Ignored int      `json:"ignored,omitempty"`
	// LastMeasuredAt is empty if the samples have no time.
	LastMeasuredAt v1alpha1.Timestamp `json:"lastMeasuredAt,omitempty"`
	// OtherVersion is true if the samples are of an earlier version of the task.
	OtherVersion bool `json:"otherVersion,omitempty"`
}

// learnedDurationToJSON returns the duration that a history's model estimates for a task of the given size, or of the task's usual size if
// size is 0. It returns nil if the model has no samples.
func learnedDurationToJSON(m history.DurationModel, size int64) *learnedDurationJSON {
	if !m.HasSamples() {
		return nil
	}
	out := &learnedDurationJSON{Seconds: nanosToSeconds(m.DurationAt(size, history.WithWork)), Size: cmp.Or(size, m.UsualSize), Samples: m.Samples, Ignored: m.Ignored, LastMeasuredAt: m.LastMeasured}
	if m.Spread >= 0 {
		out.Spread = &m.Spread
	}
	return out
}

func summarizeHistory(stored *v1alpha1.DurationHistory) historyJSON {
	spec, out := &stored.Spec, historyJSON{Name: stored.Name, Tasks: []taskHistoryJSON{}}
	out.Startup.A, out.Startup.B = learnedDurationToJSON(history.FitDurationModel(spec.Startup.A), 0), learnedDurationToJSON(history.FitDurationModel(spec.Startup.B), 0)
	out.Transfers.AToB, out.Transfers.BToA = learnedDurationToJSON(history.FitDurationModel(spec.Transfers.AToB), 0), learnedDurationToJSON(history.FitDurationModel(spec.Transfers.BToA), 0)
	for i := range spec.Tasks {
		out.Tasks = append(out.Tasks, summarizeTaskOnFlavors(&spec.Tasks[i]))
	}
	return out
}

// summarizeTaskOnFlavors compares the fastest flavors of the two pools, and adds what is known of each flavor.
func summarizeTaskOnFlavors(entry *v1alpha1.TaskHistory) taskHistoryJSON {
	var flavors []flavorHistoryJSON
	fastest, least := [2]history.PoolFlavor{{Pool: placement.A}, {Pool: placement.B}}, [2]float64{math.Inf(1), math.Inf(1)}
	for _, flavor := range history.FlavorsIn(entry) {
		own := summarizeTaskHistory(history.CompareFlavors(entry, func(f history.PoolFlavor) int { return slices.Index([]history.PoolFlavor{flavor}, f) }))
		if flavors = append(flavors, flavorHistoryJSON{flavor.Name, flavor.Pool.String(), own.A, own.AtLeastSecondsOnA}); own.A != nil && own.A.Seconds < least[flavor.Pool] {
			fastest[flavor.Pool], least[flavor.Pool] = flavor, own.A.Seconds
		}
	}
	compared := entry
	if flavors != nil {
		compared = history.CompareFlavors(entry, func(f history.PoolFlavor) int { return slices.Index(fastest[:], f) })
	}
	task := summarizeTaskHistory(compared)
	task.Flavors = flavors
	for _, s := range slices.Concat(entry.A, entry.B) {
		task.PeakMemoryBytes = max(task.PeakMemoryBytes, s.PeakMemoryBytes)
	}
	return task
}

// printFlavorsAndMemory writes the table of each task's time on each flavor, and a sentence on the tasks' memory.
func (t Terminal) printFlavorsAndMemory(tasks []taskHistoryJSON, now time.Time) {
	rows, peaks := [][]string{{"TASK", "FLAVOR", "TAKES"}}, []string(nil)
	for _, task := range tasks {
		for _, f := range task.Flavors {
			rows = append(rows, []string{sanitizeForDisplay(task.Name), placeOf(v1alpha1.Pool(f.Pool), cmp.Or(f.Flavor, "default")), f.formatWithSampleAge(f.AtLeastSeconds, now)})
		}
		if task.PeakMemoryBytes > 0 {
			peaks = append(peaks, sanitizeForDisplay(task.Name)+" "+text.Memory(task.PeakMemoryBytes))
		}
	}
	if len(rows) > 1 {
		t.printParagraph("", "That table has the fastest flavor of each pool. On each flavor:")
		t.printTableUntruncated(rows)
		t.printLine("")
	}
	if peaks != nil {
		t.printParagraph("", "Peak memory: "+text.FirstFew(peaks)+".")
	}
}

func summarizeTaskHistory(entry *v1alpha1.TaskHistory) taskHistoryJSON {
	model := history.FitTask(entry, "")
	compared := model.ComparePools()
	task := taskHistoryJSON{Name: entry.Name, FailedTrial: entry.FailedTrial, Doubt: compared.Doubt, UnevenItems: model.ItemDurationsDiffer()}
	task.NeedsSize, task.SizeParameters = model.NeedsSizeField()
	var on [2]*learnedDurationJSON
	var atLeast [2]float64
	for pool := range placement.Pool(2) {
		if prediction := compared.On[pool]; prediction.Model != nil {
			on[pool] = learnedDurationToJSON(*prediction.Model, compared.Size)
			on[pool].OtherVersion = prediction.Outdated
		}
		setbacks := history.FailuresAndStoppedTrialsOf(entry, pool, history.NewestVersion(entry))
		for _, stopped := range setbacks.Stopped {
			atLeast[pool] = max(atLeast[pool], stopped.Duration.Parse().Seconds())
		}
		if setbacks.Avoid {
			task.failedOn = v1alpha1.Pool(pool.String())
		}
	}
	task.A, task.B, task.AtLeastSecondsOnA, task.AtLeastSecondsOnB = on[placement.A], on[placement.B], atLeast[placement.A], atLeast[placement.B]
	if compared.Doubt == "" {
		task.GainsFromB = new(IsFasterOnB(task.A.Seconds, task.B.Seconds))
	}
	return task
}

// IsFasterOnB reports whether a task with these times is over 1.1 times as fast on pool B. A smaller gain may be noise.
func IsFasterOnB(secondsOnA, secondsOnB float64) bool {
	return secondsOnA > history.MinSpeedup*secondsOnB
}

// TaskWithoutGPUGain is a task that gains nothing from a GPU.
type TaskWithoutGPUGain struct {
	Task     string
	OnA, OnB time.Duration
}

// TasksWithoutGPUGain returns the tasks that gain nothing from a GPU, according to the measurements in a history.
func TasksWithoutGPUGain(stored *v1alpha1.DurationHistory) (tasks []TaskWithoutGPUGain) {
	for _, task := range summarizeHistory(stored).Tasks {
		if task.GainsFromB != nil && !*task.GainsFromB {
			tasks = append(tasks, TaskWithoutGPUGain{task.Name, time.Duration(task.A.Seconds * 1e9), time.Duration(task.B.Seconds * 1e9)})
		}
	}
	return tasks
}

// WriteHistoryJSON writes what a history has learned as one JSON object.
func WriteHistoryJSON(w io.Writer, stored *v1alpha1.DurationHistory) error {
	return writeJSON(w, summarizeHistory(stored))
}

func (l *learnedDurationJSON) String() string {
	if l == nil {
		return "-"
	}
	sure := ""
	if l.Spread != nil {
		sure = " +/-" + formatPercent(*l.Spread)
	}
	return fmt.Sprintf("%s%s (%s)", formatDuration(time.Duration(l.Seconds*1e9).Round(time.Millisecond)), sure, countWithNoun(l.Samples, "sample"))
}

// formatWithSampleAge formats a learned duration for a table, with the age of its newest sample. atLeastSeconds is how long a trial ran
// before it was stopped, or 0.
func (l *learnedDurationJSON) formatWithSampleAge(atLeastSeconds float64, now time.Time) string {
	switch {
	case atLeastSeconds > 0 && (l == nil || l.OtherVersion):
		return "over " + formatDuration(time.Duration(atLeastSeconds*1e9).Round(time.Millisecond))
	case l == nil || l.LastMeasuredAt == "":
		return l.String()
	}
	return strings.TrimSuffix(l.String(), ")") + ", " + kubeduration.ShortHumanDuration(max(now.Sub(history.ParseTimestamp(l.LastMeasuredAt)), 0)) + " ago)"
}

var unknownSpeedupTexts = map[history.UnknownSpeedupReason]string{
	history.NotMeasured:    "not known",
	history.OtherVersion:   "not known: the task has changed since",
	history.OtherWorkloads: "not known: the pools ran different work",
	history.TooFewSamples:  "not known: too few samples",
}

func (task *taskHistoryJSON) describeSpeedupOnB() string {
	switch {
	case task.FailedTrial != "":
		return "not known: its trial on " + sanitizeForDisplay(task.FailedTrial) + " failed"
	case task.failedOn != "":
		return "not known: it last failed on " + string(task.failedOn)
	case task.GainsFromB == nil:
		return unknownSpeedupTexts[task.Doubt]
	case *task.GainsFromB:
		return fmt.Sprintf("%.1f times as fast", task.A.Seconds/max(task.B.Seconds, 1e-9))
	}
	return "no gain"
}

// suggestSizeField returns advice to set the task's `size` field, which says how much work it has, if its runs had different arguments.
// It returns "" for any other task.
func (task *taskHistoryJSON) suggestSizeField() string {
	opening := "The runs of " + sanitizeForDisplay(task.Name) + " had different arguments, so they are not compared as equals. "
	switch {
	case !task.NeedsSize:
		return ""
	case len(task.SizeParameters) == 0:
		return opening + "Give the task a size that grows with its work."
	}
	parameter := sanitizeForDisplay(task.SizeParameters[0])
	return opening + fmt.Sprintf("If its duration follows %s, give the task size: ${{ params.%s }}", parameter, parameter)
}

// PrintHistory writes a history's learned durations as text. The samples' ages are counted up to now.
func (t Terminal) PrintHistory(stored *v1alpha1.DurationHistory, now time.Time) {
	const maxHints = 5
	h := summarizeHistory(stored)
	t.printParagraph(bold, fmt.Sprintf("%s has measured %s", sanitizeForDisplay(h.Name), countWithNoun(len(h.Tasks), "task")))
	rows := [][]string{{"TASK", "SIZE", "ON A (CPU)", "ON B (GPU)", "POOL B IS"}}
	var noGain, uneven, hints []string
	for _, task := range h.Tasks {
		size := "-"
		if known := cmp.Or(task.A, task.B); known != nil && known.Size > 0 {
			size = strconv.FormatInt(known.Size, 10)
		}
		if task.GainsFromB != nil && !*task.GainsFromB {
			noGain = append(noGain, sanitizeForDisplay(task.Name))
		}
		if task.UnevenItems {
			uneven = append(uneven, sanitizeForDisplay(task.Name))
		}
		if hint := task.suggestSizeField(); hint != "" && len(hints) < maxHints {
			hints = append(hints, hint)
		}
		rows = append(rows, []string{sanitizeForDisplay(task.Name), size, task.A.formatWithSampleAge(task.AtLeastSecondsOnA, now), task.B.formatWithSampleAge(task.AtLeastSecondsOnB, now), task.describeSpeedupOnB()})
	}
	if noGain != nil {
		t.printParagraph("", "These gain nothing from a GPU: "+text.FirstFew(noGain)+".")
	}
	if len(h.Tasks) > 0 {
		t.printTableUntruncated(rows)
		t.printLine("")
	}
	t.printFlavorsAndMemory(h.Tasks, now)
	if uneven != nil {
		t.printParagraph("", "The items of "+text.FirstFew(uneven)+" differ widely, so each has its own estimate. The table has the longest item that ran on both pools, if any has.")
	}
	for _, hint := range hints {
		t.printParagraph("", hint)
	}
	if s := h.Startup; s.A != nil || s.B != nil {
		t.printParagraph("", fmt.Sprintf("Starting a pod takes %s on A and %s on B.", s.A, s.B))
	}
	for direction, crossing := range []*learnedDurationJSON{h.Transfers.AToB, h.Transfers.BToA} {
		if from := placement.Pool(direction); crossing != nil {
			t.printParagraph("", fmt.Sprintf("Moving %s from %s to %s takes %s.", text.Bytes(crossing.Size), from, from.Other(), crossing))
		}
	}
}
