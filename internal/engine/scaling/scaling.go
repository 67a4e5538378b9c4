// Package scaling decides how many nodes of each autoscaled pool a run has now, and starts nodes ahead of its tasks.
//
// An autoscaler adds a node for any pod that does not fit. So the run's pods and placeholders together must ask for just the
// slots that the forecast needs within the next boot time. That number is the flavor's demand. The package stores nothing: the
// placeholders that should exist follow from the forecast, and each decision deletes the others.
package scaling

import (
	"cmp"
	"time"

	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/planning/plan"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/pools"
)

// Placing tells the Scaler what the plan expects of the rest of the run. Package placing documents the methods.
type Placing interface {
	PlacementPending() bool
	ExpectedSchedule() *plan.ScheduleWithFlavors
}

// PlaceholderPauses records on which flavors the run has paused its placeholders because they did harm. A restart of the controller
// loses it, which only means that placeholders are tried once more.
type PlaceholderPauses struct {
	pauses pools.PerFlavor[placeholderPause]
}

// placeholderPause keeps a flavor free of placeholders until a time, or until another task has ended.
type placeholderPause struct {
	until time.Time
	// untilProgress is true while the number of ended tasks is still endedTasks.
	untilProgress bool
	endedTasks    int
}

// Scaler decides about the nodes of one run. A decision calls ForecastDemand before it admits tasks, and
// SyncPlaceholders after that.
type Scaler struct {
	run     *decision.Draft
	memory  *PlaceholderPauses
	placing Placing

	// demands has the slots of each flavor that the last forecast says the run needs within a node's boot time. forecastAt is
	// when that forecast was made, and version is the task store's Version at that time.
	demands    pools.PerFlavor[slotDemand]
	forecastAt time.Time
	version    int
	// fresh is true if this decision has made that forecast. outdated is true if tasks have changed since it was made.
	fresh, outdated bool
	// demandKnown is true once this decision has called ForecastDemand.
	demandKnown bool
	// held counts the slots of the run's task pods that have a node or wait for one.
	held   pools.PerFlavor[int]
	shapes map[*dag.PodTemplateForPool]string
}

// New returns the Scaler of a run.
func New(run *decision.Draft, memory *PlaceholderPauses, placing Placing) *Scaler {
	return &Scaler{run: run, memory: memory, placing: placing, shapes: map[*dag.PodTemplateForPool]string{}}
}

func (s *Scaler) startsNodesBeforeTasksAreReady(flavor pools.FlavorID) bool {
	supply := s.run.NodeSupply()[flavor]
	return supply.Autoscaled() && supply.StartAhead
}

// CountHeldSlots counts the slots that the run's pods hold. It must be called once in each decision, before
// NodeSlotUsage.
func (s *Scaler) CountHeldSlots() {
	s.held, s.fresh, s.demandKnown = pools.PerFlavor[int]{}, false, false
	if s.run.Nodes == nil {
		return
	}
	for _, pod := range s.run.PodsHoldingNodes() {
		s.held[s.run.FlavorOfPod(pod)] += max(pod.Width, 1)
	}
}

// A forecast reads every task. So in a run of more than maxTasksAlwaysForecast tasks, the time between two forecasts is
// intervalPerTask times the number of tasks.
const maxTasksAlwaysForecast, intervalPerTask = 500, 100 * time.Microsecond

// ForecastDemand works out how many slots of each pool the run will need within the flavor's boot time.
func (s *Scaler) ForecastDemand() {
	run := s.run
	ahead := run.Flavors.Where(func(f *pools.Flavor) bool { return s.startsNodesBeforeTasksAreReady(f.ID) })
	if ahead == 0 {
		return
	}
	s.demandKnown, s.outdated = true, s.outdated || len(run.Ended) > 0
	if s.placing.PlacementPending() || run.Suspended() {
		s.forecastAt = time.Time{}
		return
	}
	allowedAt := s.forecastAt.Add(time.Duration(run.Tasks.Len()) * intervalPerTask)
	rises := run.Flavors.Where(func(f *pools.Flavor) bool { return run.DeadlinePassed(s.demands[f.ID].risesAt) }) != 0
	if run.Tasks.Len() > maxTasksAlwaysForecast && s.version == run.Tasks.IndexGeneration() && !run.Tasks.AllNeedRecheck() && !rises && allowedAt.After(run.Now) {
		if s.outdated {
			run.Tasks.RequestDecisionAt(allowedAt)
		}
	} else {
		s.forecastAt, s.version, s.fresh, s.outdated = run.Now, run.Tasks.IndexGeneration(), true, false
		for flavor := range ahead.All() {
			s.demands[flavor] = forecastSlotDemand(run, flavor, s.placing.ExpectedSchedule())
		}
	}
	for flavor := range ahead.All() {
		run.Tasks.RequestDecisionAt(s.demands[flavor].risesAt)
	}
}

// NodeSlotUsage returns the most slots of a flavor's nodes that the run's task pods may hold now, or 0 for no limit, and how many
// they do hold. Until this decision has called ForecastDemand, the limit is the plan's own, since the run may by now need that
// many slots.
func (s *Scaler) NodeSlotUsage(flavor pools.FlavorID) (limit, held int) {
	limit = s.run.NodeLimit()[flavor]
	if !s.startsNodesBeforeTasksAreReady(flavor) || !s.demandKnown {
		return limit, s.held[flavor]
	}
	// A ready task must not take the slot that is being started for a more urgent task.
	d, reserved := &s.demands[flavor], 0
	if s.fresh && s.mayHavePlaceholders(flavor) && !s.run.IsShared(flavor) {
		reserved = d.notReady
	}
	wanted := max(d.slots, 1)
	return min(cmp.Or(limit, wanted), wanted), s.held[flavor] + reserved
}
