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

// origins returns sentences that say where a task's duration on each pool came from: the spec, the history, or a guess.
func (p *Planned) origins(task int) (lines []string) {
	t := p.Estimates.Task(task)
	for pool := range placement.Pool(2) {
		on, origin := t.On[pool], "as typed"
		switch on.Source {
		case estimate.None:
			continue
		case estimate.Learned:
			origin = fmt.Sprintf("learned from %s in the history %s", count(on.Model.Samples, "sample"), p.Estimates.Name)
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
		line := fmt.Sprintf("On pool %s: %s%s, %s", pool, duration(on.Duration), plusMinus(on.Spread), origin)
		if on.Startup > 0 {
			line += "; and " + duration(on.Startup) + " to start"
		}
		lines = append(lines, line+".")
	}
	if slices.Contains(p.Trials, task) {
		lines = append(lines, fmt.Sprintf("It is on pool %s to be measured there; spec.trials: false turns that off.", p.Pools[task]))
	}
	return lines
}

func plusMinus(spread float64) string {
	if spread <= 0 {
		return ""
	}
	return " +/-" + percent(spread)
}

// Users' programs read these JSON names, so fields may be added but never renamed or removed.
type historyJSON struct {
	Name    string `json:"name"`
	Startup struct {
		A *learnedJSON `json:"a,omitempty"`
		B *learnedJSON `json:"b,omitempty"`
	} `json:"startup"`
	Transfers struct {
		AToB *learnedJSON `json:"aToB,omitempty"`
		BToA *learnedJSON `json:"bToA,omitempty"`
	} `json:"transfers"`
	Tasks []learnedTaskJSON `json:"tasks"`
}

type learnedTaskJSON struct {
	Name        string        `json:"name"`
	A           *learnedJSON  `json:"a,omitempty"`
	B           *learnedJSON  `json:"b,omitempty"`
	FailedTrial v1alpha1.Pool `json:"failedTrial,omitempty"`
	// GainsFromB says whether the task is faster on pool B. It is nil until the task has been measured on both pools.
	GainsFromB *bool `json:"gainsFromB,omitempty"`
}

type learnedJSON struct {
	Seconds float64 `json:"seconds"`
	Size    int64   `json:"size,omitempty"`
	// Spread is nil while there are too few samples to tell.
	Spread  *float64 `json:"spread,omitempty"`
	Samples int      `json:"samples"`
	Ignored int      `json:"ignored,omitempty"`
}

// learned returns the duration that a history's model estimates for a task of the given size, or of the task's usual size if
// size is 0. It returns nil if the model has no samples.
func learned(m history.Model, size int64) *learnedJSON {
	if !m.Known() {
		return nil
	}
	out := &learnedJSON{Seconds: seconds(m.At(size, history.WithWork)), Size: cmp.Or(size, m.UsualSize), Samples: m.Samples, Ignored: m.Ignored}
	if m.Spread >= 0 {
		out.Spread = &m.Spread
	}
	return out
}

func summarize(stored *v1alpha1.DurationHistory) historyJSON {
	spec, out := &stored.Spec, historyJSON{Name: stored.Name, Tasks: []learnedTaskJSON{}}
	out.Startup.A, out.Startup.B = learned(history.Fit(spec.Startup.A), 0), learned(history.Fit(spec.Startup.B), 0)
	out.Transfers.AToB, out.Transfers.BToA = learned(history.Fit(spec.Transfers.AToB), 0), learned(history.Fit(spec.Transfers.BToA), 0)
	for _, entry := range spec.Tasks {
		a, b := history.Fit(entry.A), history.Fit(entry.B)
		// A duration can depend on the task's size, so both pools are estimated for one size. That is the usual size on the
		// pool with fewer samples.
		size := b.UsualSize
		if !b.Known() || (a.Known() && a.Samples < b.Samples) {
			size = a.UsualSize
		}
		task := learnedTaskJSON{Name: entry.Name, A: learned(a, size), B: learned(b, size), FailedTrial: entry.FailedTrial}
		if task.A != nil && task.B != nil {
			task.GainsFromB = new(GainsFromB(task.A.Seconds, task.B.Seconds))
		}
		out.Tasks = append(out.Tasks, task)
	}
	return out
}

// GainsFromB reports whether a task with these times is over 1.1 times as fast on pool B. A smaller gain may be noise.
func GainsFromB(secondsOnA, secondsOnB float64) bool { return secondsOnA > 1.1*secondsOnB }

// NoGain is a task that gains nothing from a GPU.
type NoGain struct {
	Task     string
	OnA, OnB time.Duration
}

// NoGainIn returns the tasks that gain nothing from a GPU, according to the measurements in a history.
func NoGainIn(stored *v1alpha1.DurationHistory) (tasks []NoGain) {
	for _, task := range summarize(stored).Tasks {
		if task.GainsFromB != nil && !*task.GainsFromB {
			tasks = append(tasks, NoGain{task.Name, time.Duration(task.A.Seconds * 1e9), time.Duration(task.B.Seconds * 1e9)})
		}
	}
	return tasks
}

// HistoryJSON writes what a history has learned as one JSON object.
func HistoryJSON(w io.Writer, stored *v1alpha1.DurationHistory) error {
	return writeJSON(w, summarize(stored))
}

func (l *learnedJSON) String() string {
	if l == nil {
		return "-"
	}
	sure := ""
	if l.Spread != nil {
		sure = " +/-" + percent(*l.Spread)
	}
	return fmt.Sprintf("%s%s (%s)", duration(time.Duration(l.Seconds*1e9).Round(time.Millisecond)), sure, count(l.Samples, "sample"))
}

// History writes what a history has learned, for people.
func (t Terminal) History(stored *v1alpha1.DurationHistory) {
	h := summarize(stored)
	t.paragraph(bold, fmt.Sprintf("%s has measured %s", clean(h.Name), count(len(h.Tasks), "task")))
	rows, noGain := [][]string{{"TASK", "SIZE", "ON A (CPU)", "ON B (GPU)", "POOL B IS"}}, []string(nil)
	for _, task := range h.Tasks {
		size, verdict := "-", "not known"
		if known := cmp.Or(task.A, task.B); known != nil && known.Size > 0 {
			size = strconv.FormatInt(known.Size, 10)
		}
		switch {
		case task.FailedTrial != "":
			verdict = "not known: its trial on " + clean(task.FailedTrial) + " failed"
		case task.GainsFromB == nil:
		case *task.GainsFromB:
			verdict = fmt.Sprintf("%.1f times as fast", task.A.Seconds/max(task.B.Seconds, 1e-9))
		default:
			verdict, noGain = "no gain", append(noGain, clean(task.Name))
		}
		rows = append(rows, []string{clean(task.Name), size, task.A.String(), task.B.String(), verdict})
	}
	if noGain != nil {
		t.paragraph("", "These gain nothing from a GPU: "+abbreviate(noGain)+".")
	}
	if len(h.Tasks) > 0 {
		t.wholeTable(rows)
		t.line("")
	}
	if s := h.Startup; s.A != nil || s.B != nil {
		t.paragraph("", fmt.Sprintf("Starting a pod takes %s on A and %s on B.", s.A, s.B))
	}
	for direction, crossing := range []*learnedJSON{h.Transfers.AToB, h.Transfers.BToA} {
		if from := placement.Pool(direction); crossing != nil {
			t.paragraph("", fmt.Sprintf("Moving %s from %s to %s takes %s.", text.Bytes(crossing.Size), from, from.Other(), crossing))
		}
	}
}
