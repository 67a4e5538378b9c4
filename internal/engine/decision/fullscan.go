package decision

import "time"

// The forecast, a review and the report for the joint plan of all Workflows each read every task, which is called a full scan.
// A run is correct without their results. So a large run makes a full scan only after one attempt has ended for every
// tasksScannedPerEnd tasks, or after scanIntervalPerTask for each task. That keeps the cost of one task's end the same at any
// size.
const (
	tasksScannedPerEnd  = 500
	scanIntervalPerTask = 10 * time.Millisecond
)

type fullScanSchedule struct {
	lastAt time.Time
	// endedSince counts the attempts that have ended since lastAt.
	endedSince int
}

// MayScanAllTasks reports whether this decision may do the work that reads every task, such as a forecast or a review. Once
// true, it stays true for the decision.
func (d *Draft) MayScanAllTasks() bool {
	return d.Tasks.AllNeedRecheck() || d.Tasks.Len() <= tasksScannedPerEnd*max(d.scans.endedSince+len(d.Ended), 1) || d.DeadlinePassed(d.nextFullScan())
}

func (d *Draft) nextFullScan() time.Time {
	return d.scans.lastAt.Add(time.Duration(d.Tasks.Len()) * scanIntervalPerTask)
}

func (d *Draft) scheduleFullScan() {
	if d.MayScanAllTasks() {
		d.scans = fullScanSchedule{lastAt: d.Now}
		return
	}
	d.scans.endedSince += len(d.Ended)
	if d.Pipeline != nil && !d.Status.Phase.Finished() {
		d.Tasks.RequestDecisionAt(d.nextFullScan())
	}
}
