package report

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strconv"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/estimate"
	"github.com/duopool/duopool/internal/planning/history"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/placement"
)

// describeDurationSources returns sentences that say where a task's duration on each pool came from: the spec, the history, or a guess.
func (p *PlannedWorkflow) describeDurationSources(task int) (lines []string) {
	t := p.Estimates.Task(task)
	for pool := range placement.Pool(2) {
		on, origin := t.On[pool], "as typed"
		switch on.Source {
		case estimate.None:
			continue
		case estimate.Learned:
			origin = fmt.Sprintf("learned from %s in the history %s", countWithNoun(on.Model.Samples, "sample"), p.Estimates.Name)
			if on.Model.Ignored > 0 {
				origin += fmt.Sprintf(", leaving out %d odd or outdated", on.Model.Ignored)
			}
			if t.Size > 0 && on.Model.UsualSize > 0 {
				origin += fmt.Sprintf(", for %s of %d", map[bool]string{false: "its size", true: "its usual size"}[t.UsualSize], t.Size)
			}
		case estimate.OtherPool:
			origin = fmt.Sprintf("guessed to be as on pool %s, since it has not been measured here", pool.Other())
		case estimate.Guessed:
			origin = "guessed, since it has not been measured"
		}
		line := fmt.Sprintf("On pool %s: %s%s, %s", pool, formatDuration(on.Duration), formatSpread(on.Spread), origin)
		if on.Startup > 0 {
			line += "; and " + formatDuration(on.Startup) + " to start"
		}
		lines = append(lines, line+".")
	}
	if slices.Contains(p.Trials, task) {
		lines = append(lines, fmt.Sprintf("It is on pool %s to be measured there; spec.trials: false turns that off.", p.Pools[task]))
	}
	return lines
}

func formatSpread(spread float64) string {
	if spread <= 0 {
		return ""
	}
	return " +/-" + formatPercent(spread)
}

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
	Tasks []learnedTaskJSON `json:"tasks"`
}

type learnedTaskJSON struct {
	Name        string               `json:"name"`
	A           *learnedDurationJSON `json:"a,omitempty"`
	B           *learnedDurationJSON `json:"b,omitempty"`
	FailedTrial v1alpha1.Pool        `json:"failedTrial,omitempty"`
	// GainsFromB says whether the task is faster on pool B. It is nil until the task has been measured on both pools.
	GainsFromB *bool `json:"gainsFromB,omitempty"`
}

type learnedDurationJSON struct {
	Seconds float64 `json:"seconds"`
	Size    int64   `json:"size,omitempty"`
	// Spread is nil while there are too few samples to tell.
	Spread  *float64 `json:"spread,omitempty"`
	Samples int      `json:"samples"`
	Ignored int      `json:"ignored,omitempty"`
}

// learnedDurationToJSON returns the duration that a history's model estimates for a task of the given size, or of the task's usual size if
// size is 0. It returns nil if the model has no samples.
func learnedDurationToJSON(m history.Model, size int64) *learnedDurationJSON {
	if !m.HasSamples() {
		return nil
	}
	out := &learnedDurationJSON{Seconds: seconds(m.DurationAt(size, history.WithWork)), Size: cmp.Or(size, m.UsualSize), Samples: m.Samples, Ignored: m.Ignored}
	if m.Spread >= 0 {
		out.Spread = &m.Spread
	}
	return out
}

func summarizeHistory(stored *v1alpha1.DurationHistory) historyJSON {
	spec, out := &stored.Spec, historyJSON{Name: stored.Name, Tasks: []learnedTaskJSON{}}
	out.Startup.A, out.Startup.B = learnedDurationToJSON(history.Fit(spec.Startup.A), 0), learnedDurationToJSON(history.Fit(spec.Startup.B), 0)
	out.Transfers.AToB, out.Transfers.BToA = learnedDurationToJSON(history.Fit(spec.Transfers.AToB), 0), learnedDurationToJSON(history.Fit(spec.Transfers.BToA), 0)
	for _, entry := range spec.Tasks {
		a, b := history.Fit(entry.A), history.Fit(entry.B)
		// A duration can depend on the task's size, so both pools are estimated for one size. That is the usual size on the
		// pool with fewer samples.
		size := b.UsualSize
		if !b.HasSamples() || (a.HasSamples() && a.Samples < b.Samples) {
			size = a.UsualSize
		}
		task := learnedTaskJSON{Name: entry.Name, A: learnedDurationToJSON(a, size), B: learnedDurationToJSON(b, size), FailedTrial: entry.FailedTrial}
		if task.A != nil && task.B != nil {
			task.GainsFromB = new(IsFasterOnB(task.A.Seconds, task.B.Seconds))
		}
		out.Tasks = append(out.Tasks, task)
	}
	return out
}

// IsFasterOnB reports whether a task with these times is over 1.1 times as fast on pool B. A smaller gain may be noise.
func IsFasterOnB(secondsOnA, secondsOnB float64) bool { return secondsOnA > 1.1*secondsOnB }

// NoGain is a task that gains nothing from a GPU.
type NoGain struct {
	Task     string
	OnA, OnB time.Duration
}

// TasksWithoutGPUGain returns the tasks that gain nothing from a GPU, according to the measurements in a history.
func TasksWithoutGPUGain(stored *v1alpha1.DurationHistory) (tasks []NoGain) {
	for _, task := range summarizeHistory(stored).Tasks {
		if task.GainsFromB != nil && !*task.GainsFromB {
			tasks = append(tasks, NoGain{task.Name, time.Duration(task.A.Seconds * 1e9), time.Duration(task.B.Seconds * 1e9)})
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

// PrintHistory writes what a history has learned, for people.
func (t Terminal) PrintHistory(stored *v1alpha1.DurationHistory) {
	h := summarizeHistory(stored)
	t.printParagraph(bold, fmt.Sprintf("%s has measured %s", sanitizeForDisplay(h.Name), countWithNoun(len(h.Tasks), "task")))
	rows, noGain := [][]string{{"TASK", "SIZE", "ON A (CPU)", "ON B (GPU)", "POOL B IS"}}, []string(nil)
	for _, task := range h.Tasks {
		size, verdict := "-", "not known"
		if known := cmp.Or(task.A, task.B); known != nil && known.Size > 0 {
			size = strconv.FormatInt(known.Size, 10)
		}
		switch {
		case task.FailedTrial != "":
			verdict = "not known: its trial on " + sanitizeForDisplay(task.FailedTrial) + " failed"
		case task.GainsFromB == nil:
		case *task.GainsFromB:
			verdict = fmt.Sprintf("%.1f times as fast", task.A.Seconds/max(task.B.Seconds, 1e-9))
		default:
			verdict, noGain = "no gain", append(noGain, sanitizeForDisplay(task.Name))
		}
		rows = append(rows, []string{sanitizeForDisplay(task.Name), size, task.A.String(), task.B.String(), verdict})
	}
	if noGain != nil {
		t.printParagraph("", "These gain nothing from a GPU: "+joinFirstFewNames(noGain)+".")
	}
	if len(h.Tasks) > 0 {
		t.printWholeTable(rows)
		t.printLine("")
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
