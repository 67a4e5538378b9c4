package taskpod

import (
	"cmp"
	"time"

	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/naming"
)

// These are the reasons that only the items of a batch get from their pod.
const (
	// ReasonInBatch is for an item whose pod exists, and which waits for its turn there.
	ReasonInBatch = "InBatch"
	// ReasonOutputsLost is for an attempt whose result could not be read.
	ReasonOutputsLost = "OutputsLost"
)

// memberInAnnotation is an entry of the annotation duopool.io/batch.
type memberInAnnotation struct {
	Task       string `json:"task"`
	Generation int64  `json:"generation"`
	Attempt    int32  `json:"attempt"`
}

// EncodeMembers returns the attempts that share a pod, in the form of Pod.Members.
func EncodeMembers(attempts []naming.Attempt) string {
	members := make([]memberInAnnotation, len(attempts))
	for i, attempt := range attempts {
		members[i] = memberInAnnotation{attempt.Task, attempt.Generation, attempt.Number}
	}
	return runner.Pack(members, plainItemBytes)
}

// DecodeMembers undoes EncodeMembers. It returns nil for an annotation that is damaged, so that the attempts count as lost.
func DecodeMembers(encoded string) (attempts []naming.Attempt) {
	members, err := runner.Unpack[[]memberInAnnotation](encoded)
	if err != nil || len(members) > dag.MaxBatchItems {
		return nil
	}
	for _, member := range members {
		attempts = append(attempts, naming.Attempt{Task: member.Task, Generation: member.Generation, Number: member.Attempt})
	}
	return attempts
}

// BatchProgress is what has been read of the runner's records in a batch's pod. It never changes. A later one has the same records, and more.
type BatchProgress struct {
	Records []runner.ItemRecord
	// Complete is true once the pod has ended, and no more records will be read. Err says why the log cannot be read, or is empty.
	Complete bool
	Err      string
}

// BatchShare describes a Pod that stands for one item's share of a batch's pod. It is zero for any other.
type BatchShare struct {
	InBatch, IsFirst bool
	// PodHasStarted is true once the pod's main container has started.
	PodHasStarted bool
	// Reported is true if the outcome is the runner's, whose times are exact. Report then has the item's outputs and files, if any.
	Reported bool
	Report   *runner.TerminationReport
	// Unreached is true if the pod has ended before the item's turn. Certain is true if that is known, and not only assumed for lack of a log.
	Unreached, Certain bool
}

// Batch shows the engine a pod of its own for each item of a batch. So all that follows from a pod follows for an item too.
type Batch struct {
	Pod     *Pod
	Members []naming.Attempt

	// seen is the pod as it was at the last Update, without its progress.
	seen Pod
	// records has each member's latest record, or nil. applied counts the progress's records that have been put there.
	records []*runner.ItemRecord
	applied int
	// lastStarted is the last item that is known to have started, or -1.
	lastStarted int
	progress    BatchProgress
	report      *runner.BatchReport
}

// NewBatch returns the Batch of a pod that has Members. It knows nothing of the pod's state until Update is called.
func NewBatch(pod *Pod) *Batch {
	members := DecodeMembers(pod.Members)
	return &Batch{Members: members, records: make([]*runner.ItemRecord, len(members)), lastStarted: -1}
}

// Update takes in a newer version of the pod, and calls changed for each member whose own pod may have changed.
func (b *Batch) Update(pod *Pod, changed func(member int)) {
	current, progress := *pod, cmp.Or(pod.Progress, &BatchProgress{})
	current.Progress, current.ResourceVersion = nil, ""
	all := current != b.seen || progress.Complete != b.progress.Complete || progress.Err != b.progress.Err
	if current.Report != b.seen.Report {
		report, _ := runner.ParseReport(pod.Report) // A pod that was killed has none.
		b.report = report.Batch
	}
	for ; b.applied < len(progress.Records); b.applied++ {
		record := &progress.Records[b.applied]
		if n := record.Item; n >= 0 && n < len(b.records) && !b.HasResult(n) {
			if b.records[n], b.lastStarted = record, max(b.lastStarted, n); !all {
				changed(n)
			}
		}
	}
	b.Pod, b.seen, b.progress = pod, current, *progress
	for n := 0; all && n < len(b.Members); n++ {
		changed(n)
	}
}

// HasResult reports whether the runner has reported how a member ended.
func (b *Batch) HasResult(n int) bool { return b.records[n] != nil && b.records[n].Result != nil }

// IsSettled reports whether the pod has ended, and all that can be known of its members is.
func (b *Batch) IsSettled() bool {
	return b.Pod.State > Running && (b.progress.Complete || b.Pod.StartedAt.IsZero())
}

// PodOf returns the pod that stands for member n.
func (b *Batch) PodOf(n int) *Pod {
	pod := *b.Pod
	pod.Attempt, pod.Members, pod.Progress, pod.Report = b.Members[n], "", nil, ""
	if pod.Share = (BatchShare{InBatch: true, IsFirst: n == 0, PodHasStarted: !pod.StartedAt.IsZero()}); n > 0 {
		pod.DownloadTime = 0
	}
	switch record := b.records[n]; {
	case b.HasResult(n):
		pod.takeResult(record)
	case b.IsSettled():
		b.judgeWithoutResult(&pod, n)
	case record != nil:
		pod.AttemptOutcome = AttemptOutcome{State: Running, StartedAt: time.UnixMicro(record.StartedAt)}
	case n > 0:
		pod.AttemptOutcome = AttemptOutcome{Reason: ReasonInBatch}
	case pod.Share.PodHasStarted:
		pod.AttemptOutcome = AttemptOutcome{State: Running, StartedAt: pod.StartedAt}
	}
	if pod.State == Running && b.progress.Err != "" {
		pod.Reason, pod.Message = "ReadingOutputs", "the log, in which the items report, cannot be read: "+b.progress.Err
	}
	return &pod
}

func (p *Pod) takeResult(record *runner.ItemRecord) {
	result, startedAt := record.Result, time.UnixMicro(record.StartedAt)
	p.AttemptOutcome = AttemptOutcome{State: Succeeded, StartedAt: startedAt, FinishedAt: startedAt.Add(result.Ran.Duration())}
	if result.Reason != "" {
		p.State, p.ExitCode, p.Reason, p.Message = Failed, result.ExitCode, result.Reason, result.Message
	}
	p.Share.Reported, p.Share.Report, p.DownloadTime = true, result.Report, p.DownloadTime+result.Waited.Duration()
}

// judgeWithoutResult says what has become of a member that has no result, although the pod has ended. Only the member that was running
// answers for the pod's failure.
func (b *Batch) judgeWithoutResult(pod *Pod, n int) {
	endedByItself, started := pod.State == Succeeded, max(b.lastStarted, 0)+1
	if b.report != nil {
		endedByItself, started = !b.report.Stopped, max(b.report.Started, 1)
	} else if endedByItself {
		started = len(b.Members)
	}
	if b.records[n] != nil {
		pod.StartedAt = time.UnixMicro(b.records[n].StartedAt)
	} else if n > 0 {
		pod.StartedAt = time.Time{}
	}
	switch whole := b.Pod; {
	// The runner exits with 0 only if all items have succeeded.
	case whole.State == Succeeded && !whole.HasOutputs():
		each := whole.FinishedAt.Sub(whole.StartedAt) / time.Duration(len(b.Members))
		if !whole.StartedAt.IsZero() {
			pod.StartedAt, pod.FinishedAt, pod.Share.Reported = whole.StartedAt.Add(time.Duration(n)*each), whole.StartedAt.Add(time.Duration(n+1)*each), true
		}
	// A pod that could not start would fail for any item, unless it failed to fetch the first item's files.
	case whole.State == Failed && whole.StartedAt.IsZero() && whole.Reason != dag.ReasonFileError:
	case n >= started:
		pod.AttemptOutcome = AttemptOutcome{State: Disrupted}
		pod.Share.Unreached, pod.Share.Certain = true, b.report != nil || b.progress.Err == ""
	case !endedByItself && (n == started-1 || whole.State == Disrupted):
	default:
		message := "the item ran, but its result did not reach the controller: " + cmp.Or(b.progress.Err, "its pod ended first")
		pod.AttemptOutcome = AttemptOutcome{State: Disrupted, StartedAt: pod.StartedAt, Reason: ReasonOutputsLost, Message: message}
	}
}
