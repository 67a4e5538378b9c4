package cron

import (
	"fmt"
	"slices"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/ticks"
	"github.com/duopool/duopool/internal/spec/schedule"
	"github.com/duopool/duopool/internal/text"
)

const (
	// backfillHistoryLimit is how many runs that have succeeded a Backfill keeps, and how many that have not.
	backfillHistoryLimit = 25
	maxListedFailures    = 50
	// ticksPerLookUp is how many ticks' records are read at once.
	ticksPerLookUp = 50
	// clockSkew is how far the clock of whoever wrote a Backfill may be ahead of the API server's.
	clockSkew = time.Minute
)

// backfillDecision is a Backfill's next status, which holds only if the runs in toDelete have been deleted and that in toCreate has been created.
type backfillDecision struct {
	backfill *v1alpha1.Backfill
	status   v1alpha1.BackfillStatus
	toDelete []*v1alpha1.Workflow
	toCreate *v1alpha1.Workflow
	// expired is true once the Backfill's ttlAfterFinished has run out.
	expired bool
}

// needsFreshInput is true for a failure too, since a stale cache may show a tick's earlier run in place of its new one.
func (b *backfillDecision) needsFreshInput() bool {
	return b.toCreate != nil || len(b.toDelete) > 0 || b.status.Failed > b.backfill.Status.Failed
}

func (b *backfillDecision) setPhase(phase v1alpha1.WorkflowPhase, message string, now time.Time) {
	s := &b.status
	s.Phase, s.ObservedGeneration, s.Progress = phase, b.backfill.Generation, fmt.Sprintf("%d/%d", s.Succeeded+s.Failed+s.Skipped, s.Ticks)
	condition := metav1.Condition{Reason: string(phase), Message: text.SingleLine(message, 1500), ObservedGeneration: s.ObservedGeneration}
	setConditions(&s.Conditions, condition, phase == v1alpha1.WorkflowSucceeded, phase == v1alpha1.WorkflowFailed || phase == v1alpha1.WorkflowInvalid, now)
}

// decideBackfill works out the next step of a Backfill. cw is nil if the CronWorkflow does not exist.
func (d *cronDecision) decideBackfill(cw *v1alpha1.CronWorkflow, backfill *v1alpha1.Backfill, o cronDecisionInput) *backfillDecision {
	b := &backfillDecision{backfill: backfill, status: *backfill.Status.DeepCopy()}
	s := &b.status
	switch {
	case s.FinishedAt != nil:
	case cw == nil:
		b.setPhase(v1alpha1.WorkflowInvalid, fmt.Sprintf("spec.cronWorkflow: there is no CronWorkflow %s in this namespace", backfill.Spec.CronWorkflow), o.now)
		return b
	case s.Ticks == 0:
		if err := d.beginBackfill(cw, b, o); err != nil {
			b.setPhase(v1alpha1.WorkflowInvalid, err.Error(), o.now)
			return b
		}
		fallthrough
	default:
		d.countEndedTicks(b, o)
		d.startNextTick(cw, b, o)
	}
	summary := fmt.Sprintf("Of %s, %d succeeded, %d failed and %d needed no run", text.CountWithNoun(int(s.Ticks), "tick"), s.Succeeded, s.Failed, s.Skipped)
	switch {
	case s.Remaining != nil && o.problem != "":
		b.setPhase(v1alpha1.WorkflowPending, "No further run can start: "+o.problem, o.now)
		d.wakeBy(o.now.Add(recheckInterval))
		return b
	case s.Remaining != nil || len(s.Active) > 0:
		b.setPhase(v1alpha1.WorkflowRunning, summary+" so far", o.now)
		return b
	case s.Failed > 0:
		b.setPhase(v1alpha1.WorkflowFailed, summary+"; the first to fail was "+s.FailedTicks[0].Run, o.now)
	default:
		b.setPhase(v1alpha1.WorkflowSucceeded, summary, o.now)
	}
	if s.FinishedAt == nil {
		s.FinishedAt = new(metav1.NewMicroTime(o.now.Truncate(time.Microsecond)))
	}
	if ttl := backfill.Spec.TTLAfterFinished; ttl != "" {
		if b.expired = !s.FinishedAt.Add(ttl.Parse()).After(o.now); !b.expired {
			d.wakeBy(s.FinishedAt.Add(ttl.Parse()))
		}
	}
	return b
}

// beginBackfill checks a Backfill's range, and fixes its ticks, so that an edit of the schedule does not change them.
func (d *cronDecision) beginBackfill(cw *v1alpha1.CronWorkflow, b *backfillDecision, o cronDecisionInput) error {
	if o.schedule == nil {
		return fmt.Errorf("the CronWorkflow %s is invalid: %s", cw.Name, o.problem)
	}
	var ends [2]time.Time
	for i, stamp := range []v1alpha1.Timestamp{b.backfill.Spec.Since, b.backfill.Spec.Until} {
		var err error
		if ends[i], err = time.Parse(time.RFC3339, string(stamp)); err != nil {
			return fmt.Errorf("spec.%s: must be a time such as 2026-03-01T09:00:00Z", []string{"since", "until"}[i])
		}
	}
	// The time of creation stands for now, so that a range that was refused does not start by itself later.
	anchored := o.schedule.AnchoredAt(schedule.LastHandledTime(cw.CreationTimestamp.Time, &d.status))
	all, err := anchored.TicksToBackfill(ends[0], ends[1], b.backfill.CreationTimestamp.Add(clockSkew))
	if b.status.Ticks = int32(len(all)); len(all) > 0 {
		b.status.Remaining = &v1alpha1.TickRange{Since: metav1.NewTime(all[0]), Until: metav1.NewTime(all[len(all)-1]), Schedule: d.status.ObservedSchedule}
	}
	return err
}

func (d *cronDecision) countEndedTicks(b *backfillDecision, o cronDecisionInput) {
	s, active := &b.status, b.status.Active
	s.Active = nil
	for _, started := range active {
		switch tick := d.outcomeOfStartedTick(started, o); tick.Outcome {
		case v1alpha1.TickRunning:
			s.Active = append(s.Active, tick)
		case v1alpha1.TickSucceeded:
			s.Succeeded++
		default:
			if s.Failed++; len(s.FailedTicks) < maxListedFailures {
				s.FailedTicks = append(s.FailedTicks, tick)
			}
		}
	}
}

// startNextTick passes over the ticks that need no run, and starts the next one if there is room.
func (d *cronDecision) startNextTick(cw *v1alpha1.CronWorkflow, b *backfillDecision, o cronDecisionInput) {
	s := &b.status
	if s.Remaining == nil {
		return
	}
	times := schedule.FromDescription(s.Remaining.Schedule)
	if times == nil {
		return
	}
	times = times.AnchoredAt(s.Remaining.Since.Time)
	for at := range times.TicksIn(s.Remaining.Since.Time, s.Remaining.Until.Time) {
		s.Remaining.Since = metav1.NewTime(at)
		tick, own := d.history.Of(at), runsOfTick(cw, at, o.runs)
		switch {
		// The controller has died between creating this run and storing that.
		case slices.ContainsFunc(own[:], b.hasCreated):
			s.Active = append(s.Active, v1alpha1.Tick{Time: tick.Time, Run: tick.Run, Outcome: v1alpha1.TickRunning})
		case tick.Outcome == v1alpha1.TickSucceeded:
			s.Skipped++
		case len(s.Active) >= int(max(b.backfill.Spec.MaxActive, 1)) || o.problem != "" || b.toCreate != nil || d.createsRunOf(at):
			return
		// The run is the schedule's own, or another backfill's, and this backfill shares its fate.
		case tick.Outcome == v1alpha1.TickRunning && d.history.HasRun(at):
			s.Active = append(s.Active, tick)
		case !o.lookedUp.Has(at.Unix()):
			d.askForRecords(times, at, s.Remaining.Until.Time)
			return
		case d.history.IsForgotten(at) && !b.backfill.Spec.IncludeForgotten:
			s.Skipped++
		case !b.prepareRun(cw, at, own):
			return
		}
	}
	s.Remaining = nil
}

// createsRunOf reports whether the decision creates a tick's run already, for the schedule or for another Backfill.
func (d *cronDecision) createsRunOf(tick time.Time) bool {
	isOfTick := func(wf *v1alpha1.Workflow) bool { return wf != nil && ticks.TimeOf(wf).Equal(tick) }
	return isOfTick(d.toCreate) || slices.ContainsFunc(d.backfills, func(b *backfillDecision) bool { return isOfTick(b.toCreate) })
}

func (d *cronDecision) askForRecords(times *schedule.Schedule, since, until time.Time) {
	asked := 0
	for at := range times.TicksIn(since, until) {
		if d.toLookUp, asked = append(d.toLookUp, at), asked+1; asked == ticksPerLookUp {
			break
		}
	}
}

// runsOfTick returns the runs that have each of a tick's names. An element is nil if the name is free.
func runsOfTick(cw *v1alpha1.CronWorkflow, tick time.Time, runs []*v1alpha1.Workflow) (found [2]*v1alpha1.Workflow) {
	for i, name := range ticks.RunNames(cw.Name, tick) {
		if at := slices.IndexFunc(runs, func(wf *v1alpha1.Workflow) bool { return wf.Name == name }); at >= 0 {
			found[i] = runs[at]
		}
	}
	return found
}

// storedStatusLacks reports whether a run is one that the Backfill has created, and that its stored status has yet to reach.
func (b *backfillDecision) storedStatusLacks(wf *v1alpha1.Workflow) bool {
	stored := &b.backfill.Status
	return b.hasCreated(wf) && (stored.Ticks == 0 || (stored.Remaining != nil && !ticks.TimeOf(wf).Before(stored.Remaining.Since.Time)))
}

func (b *backfillDecision) hasCreated(wf *v1alpha1.Workflow) bool {
	return wf != nil && wf.Labels[v1alpha1.LabelBackfill] == b.backfill.Name && !wf.CreationTimestamp.Before(&b.backfill.CreationTimestamp)
}

// prepareRun asks for the run of a tick whose earlier runs have all failed. It reports false if one of those must go first. The tick's first
// run stays for its logs, unless it never began, in which case it could still start beside the new one.
func (b *backfillDecision) prepareRun(cw *v1alpha1.CronWorkflow, tick time.Time, earlier [2]*v1alpha1.Workflow) bool {
	for i, wf := range earlier {
		if wf != nil && (ticks.IsInvalidAndNeverStarted(wf) || (i == 1 && earlier[0] != nil)) {
			if wf.DeletionTimestamp == nil {
				b.toDelete = append(b.toDelete, wf)
			}
			return false
		}
	}
	b.toCreate = newRunForTick(cw, tick)
	b.toCreate.Name = ticks.RunNames(cw.Name, tick)[slices.Index(earlier[:], nil)]
	b.toCreate.Labels[v1alpha1.LabelBackfill], b.toCreate.Spec.Background = b.backfill.Name, true
	b.status.Active = append(b.status.Active, ticks.OfRun(b.toCreate))
	return true
}
