package decision

import "time"

// The forecast, a review and the report to the ledger each read every task. Their results only advise. So a large run
// gets a full scan only as often as keeps the cost of one task's end the same at any size.
const (
	tasksScannedPerEnd  = 500
	scanIntervalPerTask = 10 * time.Millisecond
)

type scanSchedule struct {
	lastAt time.Time
	// endedSince counts the attempts that have ended since lastAt.
	endedSince int
}

// FullScanDue reports whether this decision may take the steps that read every task. Once true, it stays true for the decision.
func (d *Draft) FullScanDue() bool {
	return d.Tasks.AllDirty() || d.Tasks.Len() <= tasksScannedPerEnd*max(d.scans.endedSince+len(d.Ended), 1) || d.Passed(d.nextFullScan())
}

func (d *Draft) nextFullScan() time.Time {
	return d.scans.lastAt.Add(time.Duration(d.Tasks.Len()) * scanIntervalPerTask)
}

func (d *Draft) scheduleFullScan() {
	if d.FullScanDue() {
		d.scans = scanSchedule{lastAt: d.Now}
		return
	}
	d.scans.endedSince += len(d.Ended)
	if d.Pipeline != nil && !d.Status.Phase.Finished() {
		d.Tasks.WakeAt(d.nextFullScan())
	}
}
