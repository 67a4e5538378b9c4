// Package estimate gives each task of a graph the durations to plan with. It prefers what the history and the run itself
// have measured, then what the user typed, and last a guess.
package estimate

import (
	"cmp"
	"slices"
	"strconv"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/history"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expand"
)

// maxOwnSamples is how many of the run's latest samples of a task count.
const maxOwnSamples = 32

// Estimator holds a history as it was when a run read it, and what the run has measured since. After a restart it is
// rebuilt from the history and the run's status. It is not safe for concurrent use.
type Estimator struct {
	// Name is the history's name, or is empty if the run has no history.
	Name string

	stored   history.Index
	measured []history.Measurement
	seen     map[measurementKey]bool
	series   map[history.Series]*series
}

// measurementKey identifies a Measurement within a Workflow.
type measurementKey struct {
	subject    history.Subject
	task, file string
	generation int64
	attempt    int32
}

// series holds the samples of one history.Series, and the model that is fitted to them. model is nil while it is out of
// date.
type series struct {
	// earlier has the samples of other runs, and own has this run's latest samples.
	earlier, own []v1alpha1.Sample
	failedTrial  bool
	model        *history.Model
	// earlierRuns counts the runs that the samples in earlier come from.
	earlierRuns int
	// latest is the newest sample, or the zero value.
	latest v1alpha1.Sample
	bySize map[int64]time.Duration
}

// New returns an Estimator for a history. spec is nil if there is none, or it cannot be read.
func New(name string, spec *v1alpha1.DurationHistorySpec) *Estimator {
	return &Estimator{Name: name, stored: history.NewIndex(spec), seen: map[measurementKey]bool{}, series: map[history.Series]*series{}}
}

// Measurements returns all that RecordMeasurements has found, oldest first. The list only ever grows.
func (e *Estimator) Measurements() []history.Measurement { return slices.Clip(e.measured) }

// RecordMeasurements records the durations of these tasks' attempts and transfers that have ended since the run started. It records
// each only once.
func (e *Estimates) RecordMeasurements(workflow string, startedAt *metav1.MicroTime, tasks []int) {
	if startedAt == nil {
		return
	}
	// The run is identified by its start time, which, unlike its UID, survives a restore from a backup.
	run := dag.Hash(workflow, strconv.FormatInt(startedAt.UnixMicro(), 10))[:8]
	for _, i := range tasks {
		task := &e.statuses[i]
		add := func(s history.Series, file string, at *metav1.MicroTime, sample func() v1alpha1.Sample) {
			key := measurementKey{s.Subject, task.Name, file, task.Generation, task.Attempt}
			if at == nil || at.Before(startedAt) || e.seen[key] {
				return
			}
			m := history.Measurement{Series: s, Sample: sample()}
			m.Sample.ID = run + "-" + dag.Hash(task.Name, file, strconv.FormatInt(task.Generation, 10), strconv.Itoa(int(task.Attempt)))[:8]
			m.Sample.At = v1alpha1.Timestamp(at.UTC().Format(time.RFC3339))
			e.seen[key] = true
			e.addMeasurement(m)
		}
		entry, pool := e.graph.Nodes[i].Entry, dag.PoolOf(task.Pool)
		if task.PoolReason == v1alpha1.PoolReasonTrial && task.Phase == v1alpha1.TaskFailed && task.StartedAt != nil {
			add(history.Series{Subject: history.FailedTrial, Entry: entry, Pool: pool}, "", task.FinishedAt, func() (none v1alpha1.Sample) { return none })
		}
		if task.Phase != v1alpha1.TaskSucceeded {
			continue
		}
		if m := task.Measured; m != nil {
			add(history.Series{Entry: entry, Pool: pool}, "", task.FinishedAt, func() v1alpha1.Sample {
				return v1alpha1.Sample{Duration: m.Duration, Size: e.taskSize(i), ProducedBytes: bytesProducedBy(task)}
			})
			if m.Startup != "" {
				add(history.Series{Subject: history.Startup, Pool: pool}, "", task.FinishedAt, func() v1alpha1.Sample { return v1alpha1.Sample{Duration: m.Startup} })
			}
		}
		for _, file := range ptr.Deref(task.Files, nil) {
			if t := file.Transfer; t != nil && t.Phase == v1alpha1.TaskSucceeded && t.StartedAt != nil {
				add(history.Series{Subject: history.Transfer, Pool: pool}, file.Name, t.FinishedAt, func() v1alpha1.Sample {
					return v1alpha1.Sample{Duration: v1alpha1.Duration(max(t.FinishedAt.Sub(t.StartedAt.Time), 0).Round(time.Millisecond).String()), Size: max(file.Bytes, 1)}
				})
			}
		}
	}
}

// MeasurementsOf returns what the tasks of a run took, whether or not it has a history.
func MeasurementsOf(run *v1alpha1.Workflow, g *expand.Graph) []history.Measurement {
	statuses := make([]v1alpha1.TaskStatus, len(g.NodesInStatus()))
	var ended []int
	for _, task := range run.Status.Tasks {
		if i, listed := g.Index(task.Name); listed && task.StartedAt != nil && task.FinishedAt != nil {
			task.Measured = cmp.Or(task.Measured, &v1alpha1.Measurement{Duration: v1alpha1.Duration(max(task.FinishedAt.Sub(task.StartedAt.Time), 0).String())})
			statuses[i], ended = task, append(ended, i)
		}
	}
	e := New("", nil)
	e.EstimatesFor(g, statuses).RecordMeasurements(run.Name, &metav1.MicroTime{}, ended)
	return e.Measurements()
}

func bytesProducedBy(task *v1alpha1.TaskStatus) (bytes int64) {
	for _, file := range ptr.Deref(task.Files, nil) {
		bytes += file.Bytes
	}
	return bytes
}

func (e *Estimator) addMeasurement(m history.Measurement) {
	e.measured = append(e.measured, m)
	if m.Subject == history.FailedTrial {
		e.seriesOf(history.Series{Entry: m.Entry, Pool: m.Pool}).failedTrial = true
		return
	}
	s := e.seriesOf(m.Series)
	// After a restart, the history holds some of the run's own samples already.
	s.earlier = slices.DeleteFunc(s.earlier, func(stored v1alpha1.Sample) bool { return stored.ID == m.Sample.ID })
	s.own, s.model = append(s.own[max(len(s.own)+1-maxOwnSamples, 0):], m.Sample), nil
}

func (e *Estimator) seriesOf(key history.Series) *series {
	s := e.series[key]
	if s == nil {
		entry := e.stored.Entry(key.Entry)
		s = &series{earlier: slices.Clone(e.stored.Samples(key)), failedTrial: entry != nil && entry.FailedTrial == dag.PoolName(key.Pool)}
		e.series[key] = s
	}
	return s
}

// fittedSeries returns a series with its model up to date.
func (e *Estimator) fittedSeries(key history.Series) *series {
	s := e.seriesOf(key)
	if s.model != nil {
		return s
	}
	samples := slices.Clone(s.earlier)
	s.earlierRuns = history.CountRuns(samples)
	// Without its ID, each of this run's samples counts as much as a whole earlier run. So a fan-out learns from its own
	// first items.
	for _, own := range s.own {
		own.ID = ""
		samples = append(samples, own)
	}
	s.model, s.bySize = new(history.Fit(samples)), map[int64]time.Duration{}
	if len(samples) > 0 {
		s.latest = samples[len(samples)-1]
	}
	return s
}

func (s *series) durationAt(size int64, growth history.Growth) time.Duration {
	d, known := s.bySize[size]
	if !known {
		d = s.model.DurationAt(size, growth)
		s.bySize[size] = d
	}
	return d
}
