package estimate

import (
	"fmt"
	"slices"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/history"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/placement"
)

// StartupTime returns the time from a pod's getting a node to its task's start.
func (e *Estimates) StartupTime(pool placement.Pool) time.Duration {
	if !e.graph.Learns {
		return e.graph.Startup[pool]
	}
	s := e.startupSamples(pool)
	if !s.model.HasSamples() {
		return e.graph.Startup[pool]
	}
	// A cold start, as when a new node pulls an image, only ever adds time. So if the latest start took a fraction of
	// the usual time, the earlier starts were cold, and the latest is the better estimate.
	const muchLower, leastGain = 4, 10 * time.Second
	usual, latest := s.durationAt(0, history.WithWork), s.latest.Duration.Parse()
	if s.latest.Duration != "" && latest >= 0 && latest*muchLower < usual && usual-latest > leastGain {
		return latest
	}
	return usual
}

func (e *Estimates) startupSamples(pool placement.Pool) *fittedSamples {
	return e.samplesWithFreshModel(history.SampleListKey{Subject: history.Startup, Pool: pool})
}

// startupTrialDue reports whether a task should get a trial on a pool where it runs faster, but which the plan avoids
// because pods were slow to start there. Without a trial, no run would measure that startup time again. The more runs
// have confirmed the startup time, the more runs pass between two such trials.
func (e *Estimates) startupTrialDue(t *TaskEstimates) (_ placement.Pool, due bool) {
	const clearlyFaster, longestWait = 0.8, 7
	for pool := range placement.Pool(2) {
		on, other := &t.On[pool], &t.On[pool.Other()]
		if !e.graph.Trials || on.Source != Learned || on.Avoid || other.Source == None || on.NanosIncludingStartup() <= other.NanosIncludingStartup() || float64(on.Duration+other.Startup) > clearlyFaster*float64(other.NanosIncludingStartup()) {
			continue
		}
		own := e.startupSamples(pool)
		since := slices.DeleteFunc(slices.Clone(e.startupSamples(pool.Other()).earlier), func(s v1alpha1.Sample) bool { return s.At <= own.latest.At })
		if own.model.HasSamples() && len(own.own) == 0 && history.CountRuns(since) >= min(2*own.earlierRuns-1, longestWait) {
			return pool, true
		}
	}
	return 0, false
}

// describeGuessedNodeTimes lists the boot and idle times that are only guesses.
func (e *Estimates) describeGuessedNodeTimes() (assumptions []string) {
	for f := range e.graph.Flavors.All() {
		s := e.Nodes[f.ID].AutoscalingSettings
		if s.BootGuessed {
			assumptions = append(assumptions, fmt.Sprintf("a node of %s takes %s to come", f, text.Duration(s.BootTime)))
		}
		if s.IdleGuessed {
			assumptions = append(assumptions, fmt.Sprintf("an empty node of %s stays for %s", f, text.Duration(s.IdleTime)))
		}
	}
	return assumptions
}
