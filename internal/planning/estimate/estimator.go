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

	stored   history.SampleListIndex
	measured []history.Measurement
	seen     map[measurementKey]bool
	// tasks has each task's measurements, by the task's name in the history. series has the samples of pod startups and of
	// transfers.
	tasks  map[string]*taskMeasurements
	series map[history.SampleListKey]*fittedSamples
}

// measurementKey identifies a Measurement within a Workflow.
type measurementKey struct {
	subject    history.MeasurementKind
	task, file string
	generation int64
	attempt    int32
}

// fittedSamples holds the samples of one history.SampleListKey, and the model that is fitted to them. model is nil while it is out of
// date.
type fittedSamples struct {
	// earlier has the samples of other runs, and own has this run's latest samples.
	earlier, own []v1alpha1.Sample
	model        *history.DurationModel
	// earlierRuns counts the runs that the samples in earlier come from.
	earlierRuns int
	// latest is the newest sample, or the zero value.
	latest v1alpha1.Sample
	bySize map[int64]time.Duration
}

// New returns an Estimator for a history. spec is nil if there is none, or it cannot be read.
func New(name string, spec *v1alpha1.DurationHistorySpec) *Estimator {
	return &Estimator{Name: name, stored: history.NewIndex(spec), seen: map[measurementKey]bool{}, tasks: map[string]*taskMeasurements{}, series: map[history.SampleListKey]*fittedSamples{}}
}

// Measurements returns all that RecordMeasurements has found, oldest first. The list only ever grows.
func (e *Estimator) Measurements() []history.Measurement { return slices.Clip(e.measured) }

// RecordMeasurements records the durations of these tasks' attempts and transfers that have ended since the run started. It records
// each only once.
func (e *Estimates) RecordMeasurements(workflow string, startedAt *metav1.MicroTime, tasks []int) {
	if startedAt == nil {
		return
	}
	run := runID(workflow, startedAt)
	for _, i := range tasks {
		task := &e.statuses[i]
		add := func(s history.SampleListKey, file string, at *metav1.MicroTime, sample func() v1alpha1.Sample) {
			if key := (measurementKey{s.Subject, task.Name, file, task.Generation, task.Attempt}); at != nil && !at.Before(startedAt) && !e.seen[key] {
				e.addMeasurement(run, key, at, history.Measurement{SampleListKey: s, Sample: sample()})
			}
		}
		entry, pool := e.graph.Nodes[i].Entry, dag.PoolOf(task.Pool)
		if task.Phase != v1alpha1.TaskSucceeded {
			continue
		}
		if m := task.Measured; m != nil {
			add(history.SampleListKey{Entry: entry, Pool: pool}, "", task.FinishedAt, func() v1alpha1.Sample {
				sample := e.sampleOf(i, m.Duration, task.Pool, task.Flavor)
				sample.ProducedBytes, sample.PeakMemoryBytes = bytesProducedBy(task), m.PeakMemoryBytes
				return sample
			})
			if m.Startup != "" {
				add(history.SampleListKey{Subject: history.Startup, Pool: pool}, "", task.FinishedAt, func() v1alpha1.Sample { return v1alpha1.Sample{Duration: m.Startup} })
			}
		}
		for _, file := range ptr.Deref(task.Files, nil) {
			if t := file.Transfer; t != nil && t.Phase == v1alpha1.TaskSucceeded && t.StartedAt != nil {
				add(history.SampleListKey{Subject: history.Transfer, Pool: pool}, file.Name, t.FinishedAt, func() v1alpha1.Sample {
					return v1alpha1.Sample{Duration: v1alpha1.Duration(max(t.FinishedAt.Sub(t.StartedAt.Time), 0).Round(time.Millisecond).String()), Size: max(file.Bytes, 1)}
				})
			}
		}
	}
}

// MeasurementsOf returns what the tasks of a run took, whether or not it has a history.
func MeasurementsOf(run *v1alpha1.Workflow, g *expand.Graph) []history.Measurement {
	statuses := make([]v1alpha1.TaskStatus, len(g.TaskNodesListedInStatus()))
	var ended []int
	for _, task := range run.Status.Tasks {
		if i, listed := g.Index(task.Name); listed && task.StartedAt != nil && task.FinishedAt != nil && (task.Interruptions == nil || task.Interruptions.Checkpointed == "") {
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

// RecordFailedAndStoppedAttempts records the attempts that have failed, and the trials that were stopped, if they say something of their pool.
// It records each only once.
func (e *Estimates) RecordFailedAndStoppedAttempts(workflow string, startedAt *metav1.MicroTime, attempts []v1alpha1.Attempt) {
	for _, attempt := range attempts {
		i, listed := e.graph.Index(attempt.Task)
		// An attempt that never had a node says nothing of whether its task works on the pool.
		if startedAt == nil || !listed || !e.hasPod(i) || attempt.Node == "" || attempt.Generation != e.statuses[i].Generation || attempt.FinishedAt.Before(startedAt) {
			continue
		}
		series := history.SampleListKey{Entry: e.graph.Nodes[i].Entry, Pool: dag.PoolOf(attempt.Pool)}
		switch {
		case dag.HadBadInput(e.graph.Tasks[i].Spec, attempt.Reason, attempt.ExitCode):
			continue
		case attempt.Outcome == v1alpha1.AttemptFailed && (attempt.Trial || e.poolChoiceNeedsMeasuring(i)):
			series.Subject = history.Failure
		case attempt.Outcome == v1alpha1.AttemptStopped && attempt.Trial:
			series.Subject = history.AtLeast
		default:
			continue
		}
		if key := (measurementKey{series.Subject, attempt.Task, "", attempt.Generation, attempt.Number}); !e.seen[key] {
			e.addMeasurement(runID(workflow, startedAt), key, &attempt.FinishedAt, history.Measurement{SampleListKey: series, Sample: e.sampleOf(i, attempt.Duration, attempt.Pool, attempt.Flavor)})
		}
	}
}

// runID identifies a run in its samples. It uses the run's start time, which, unlike the UID, survives a restore from a backup.
func runID(workflow string, startedAt *metav1.MicroTime) string {
	return dag.ShortHash(workflow, strconv.FormatInt(startedAt.UnixMicro(), 10))
}

func (e *Estimates) sampleOf(i int, took v1alpha1.Duration, pool v1alpha1.Pool, flavor string) v1alpha1.Sample {
	// A spot flavor shares the samples of the flavor that it is spotOf.
	if f := e.graph.Flavors.Named(flavor); f != nil && f.PoolName() == pool {
		flavor = e.graph.Flavors.Get(f.OnDemand).Name
	}
	variant := e.variantOf(i)
	return v1alpha1.Sample{Duration: took, Size: e.taskSize(i), Version: variant.Version, Arguments: variant.Arguments, Item: variant.Item, Flavor: flavor}
}

func (e *Estimator) addMeasurement(run string, key measurementKey, at *metav1.MicroTime, m history.Measurement) {
	m.Sample.ID = run + "-" + dag.ShortHash(key.task, key.file, strconv.FormatInt(key.generation, 10), strconv.Itoa(int(key.attempt)))
	m.Sample.At = v1alpha1.Timestamp(at.UTC().Format(time.RFC3339))
	e.seen[key], e.measured = true, append(e.measured, m)
	if m.Entry != "" {
		e.measurementsOfTask(m.Entry).add(m)
		return
	}
	s := e.getOrCreateSamples(m.SampleListKey)
	// After a restart, the history holds some of the run's own samples already.
	s.earlier = slices.DeleteFunc(s.earlier, func(stored v1alpha1.Sample) bool { return stored.ID == m.Sample.ID })
	s.own, s.model = appendCurrentRunSample(s.own, m.Sample), nil
}

func (e *Estimator) getOrCreateSamples(key history.SampleListKey) *fittedSamples {
	s := e.series[key]
	if s == nil {
		s = &fittedSamples{earlier: slices.Clone(e.stored.Samples(key))}
		e.series[key] = s
	}
	return s
}

// samplesWithFreshModel returns a series with its model up to date.
func (e *Estimator) samplesWithFreshModel(key history.SampleListKey) *fittedSamples {
	s := e.getOrCreateSamples(key)
	if s.model != nil {
		return s
	}
	samples := slices.Clone(s.earlier)
	s.earlierRuns = history.CountRuns(samples)
	samples = append(samples, s.own...)
	s.model, s.bySize = new(history.FitDurationModel(samples)), map[int64]time.Duration{}
	if len(samples) > 0 {
		s.latest = samples[len(samples)-1]
	}
	return s
}

func (s *fittedSamples) durationAt(size int64, growth history.SizeExponent) time.Duration {
	d, known := s.bySize[size]
	if !known {
		d = s.model.DurationAt(size, growth)
		s.bySize[size] = d
	}
	return d
}
