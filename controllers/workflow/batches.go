package workflow

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
)

const (
	// maxFollowedLogs limits the connections of one Workflow. The items of further pods report once their pod has ended.
	maxFollowedLogs = 500
	// maxHeldRecordBytes limits the records that one Workflow's pods can make the controller hold.
	maxHeldRecordBytes = 256 << 20
	// progressInterval is how long new records may wait for further ones, so that short items share a decision.
	progressInterval = 250 * time.Millisecond
	// resultsTimeout is how long the log of a pod that has ended may be unreadable before its items run again.
	resultsTimeout = 5 * time.Minute
)

// batchLogs reads what the items of a Workflow's batches report. A batch's log is followed while its pod runs, so that a lost pod loses few
// results. When the pod has ended, the results come from its termination message or, if they do not fit there, from its log.
type batchLogs struct {
	mu    sync.Mutex
	byPod map[types.UID]*batchLog
	// following counts the logs that are being followed, and heldBytes the records of all. finalReads limits the logs of ended pods that
	// are read at once.
	following, heldBytes int
	finalReads           chan struct{}
}

type batchLog struct {
	workflow types.NamespacedName
	// pod is the latest version. ended is closed once it has ended.
	pod    *taskpod.Pod
	ended  chan struct{}
	cancel context.CancelFunc

	progress taskpod.BatchProgress
	// seen has bit 1 for each item whose start has been read, and bit 2 for each whose result has.
	seen  [dag.MaxBatchItems]uint8
	bytes int
	// announced is true while the Workflow is about to hear of new records.
	announced bool
}

// addProgressToBatches replaces each batch's pod with a copy that has what its items have reported. It starts and stops reading logs.
func (r *reconciler) addProgressToBatches(s *workflowState, pods podChanges) {
	logs := &s.batches
	logs.mu.Lock()
	defer logs.mu.Unlock()
	for _, pod := range pods.gone {
		logs.forget(pod.UID)
	}
	for i, pod := range pods.changed {
		if pod.Members == "" {
			logs.forget(pod.UID)
			continue
		}
		log := logs.byPod[pod.UID]
		if log == nil && pod.StartedAt.IsZero() {
			continue
		}
		isNew := log == nil
		if isNew {
			log = logs.add(s.key, pod)
		}
		if logs.observe(log, pod); isNew && !log.progress.Complete {
			var ctx context.Context
			ctx, log.cancel = context.WithCancel(r.fetcher.ctx)
			go r.readBatchLog(ctx, logs, log, pod)
		}
		pods.changed[i] = new(*pod)
		pods.changed[i].Progress = &taskpod.BatchProgress{Records: slices.Clip(log.progress.Records), Complete: log.progress.Complete, Err: log.progress.Err}
	}
}

func (logs *batchLogs) add(workflow types.NamespacedName, pod *taskpod.Pod) *batchLog {
	if logs.byPod == nil {
		logs.byPod, logs.finalReads = map[types.UID]*batchLog{}, make(chan struct{}, fetchesPerWorkflow)
	}
	logs.byPod[pod.UID] = &batchLog{workflow: workflow, pod: &taskpod.Pod{}, ended: make(chan struct{}), cancel: func() {}}
	return logs.byPod[pod.UID]
}

func (logs *batchLogs) observe(log *batchLog, pod *taskpod.Pod) {
	before := log.pod
	if log.pod = pod; pod.State > taskpod.Running && !isClosed(log.ended) {
		close(log.ended)
	}
	if pod.Report == before.Report || log.progress.Complete {
		return
	}
	if report, _ := runner.ParseReport(pod.Report); report.Batch != nil && report.Batch.Results != "" { // A pod that was killed has no report.
		records, err := runner.Unpack[[]runner.ItemRecord](report.Batch.Results)
		for _, record := range records {
			logs.addRecord(log, record)
		}
		if err == nil {
			log.progress.Complete, log.progress.Err = true, ""
			log.cancel()
		}
	}
}

func isClosed(c chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// addRecord keeps a record unless it has been read before.
func (logs *batchLogs) addRecord(log *batchLog, record runner.ItemRecord) (isNew bool) {
	kind := uint8(1)
	if record.Result != nil {
		kind = 2
	}
	if record.Item < 0 || record.Item >= len(log.seen) || log.seen[record.Item] >= kind || log.progress.Complete {
		return false
	}
	record.Task = ""
	bytes := heldBytesOf(record.Result)
	if logs.heldBytes+bytes > maxHeldRecordBytes {
		message := fmt.Sprintf("the results of the run's batches are over %d MiB in all; put the data in storage, and pass its name", maxHeldRecordBytes>>20)
		record.Result, bytes = &runner.ItemResult{Ran: record.Result.Ran, Reason: dag.ReasonOutputError, Message: message}, 0
	}
	log.seen[record.Item], log.progress.Records, log.bytes, logs.heldBytes = kind, append(log.progress.Records, record), log.bytes+bytes, logs.heldBytes+bytes
	return true
}

func heldBytesOf(result *runner.ItemResult) (bytes int) {
	const bytesPerEntry = 100
	if result == nil {
		return 0
	}
	if bytes = len(result.Reason) + len(result.Message); result.Report == nil {
		return bytes
	}
	for name, value := range result.Report.Outputs {
		bytes += bytesPerEntry + len(name) + len(value)
	}
	for _, file := range result.Report.Files {
		if bytes += bytesPerEntry; file != nil {
			bytes += len(file.Checksum) + len(file.Digest)
		}
	}
	result.Report = &runner.TerminationReport{Outputs: result.Report.Outputs, Files: result.Report.Files, PeakMemoryBytes: result.Report.PeakMemoryBytes}
	return bytes
}

func (logs *batchLogs) forget(pod types.UID) {
	if log := logs.byPod[pod]; log != nil {
		log.cancel()
		log.progress.Complete, logs.heldBytes = true, logs.heldBytes-log.bytes
		delete(logs.byPod, pod)
	}
}

func (logs *batchLogs) forgetAll() {
	logs.mu.Lock()
	defer logs.mu.Unlock()
	for pod := range logs.byPod {
		logs.forget(pod)
	}
}

// readBatchLog reads a pod's log until all that it can tell is known.
func (r *reconciler) readBatchLog(ctx context.Context, logs *batchLogs, log *batchLog, pod *taskpod.Pod) {
	var endedAt time.Time
	for delay := 200 * time.Millisecond; ctx.Err() == nil; delay = min(2*delay, 10*time.Second) {
		logs.mu.Lock()
		latest, hasEnded := log.pod, isClosed(log.ended)
		follows := !hasEnded && logs.following < maxFollowedLogs
		if follows {
			logs.following++
		}
		logs.mu.Unlock()
		if hasEnded && endedAt.IsZero() {
			endedAt = r.fetcher.clock.Now()
		}
		var err error
		if follows || hasEnded {
			err = r.readBatchLogOnce(ctx, logs, log, latest, hasEnded)
		}
		complete := hasEnded && r.isLastRead(latest, err, endedAt)
		logs.mu.Lock()
		if follows {
			logs.following--
		}
		if message := describeLogError(err); ctx.Err() == nil && (complete || message != log.progress.Err) {
			log.progress.Complete, log.progress.Err = complete, message
			r.wakeForBatch(log.workflow, pod)
		}
		logs.mu.Unlock()
		ended := log.ended
		if complete {
			return
		} else if hasEnded {
			ended = nil
		}
		select {
		case <-ctx.Done():
		case <-ended:
		case <-r.fetcher.clock.After(delay):
		}
	}
}

func describeLogError(err error) string {
	if err == nil || errors.Is(err, context.Canceled) {
		return ""
	}
	return err.Error()
}

// isLastRead reports whether a read that began after a pod had ended has found all that can be found.
func (r *reconciler) isLastRead(pod *taskpod.Pod, err error, endedAt time.Time) bool {
	switch now := r.fetcher.clock.Now(); {
	case pod.State == taskpod.Disrupted:
		mayWrite, _ := pod.OccupiesSlots(now)
		return !mayWrite || !pod.Deleted()
	case err == nil, pod.Deleted(), pod.State == taskpod.Succeeded && !pod.HasOutputs():
		return true
	default:
		// Running the items again would not help if the controller lacks the right to read logs.
		return now.Sub(endedAt) > resultsTimeout && !apierrors.IsForbidden(err)
	}
}

func (r *reconciler) readBatchLogOnce(ctx context.Context, logs *batchLogs, log *batchLog, pod *taskpod.Pod, hasEnded bool) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if hasEnded {
		select {
		case logs.finalReads <- struct{}{}:
			defer func() { <-logs.finalReads }()
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	// A node that has died leaves its streams open.
	go func() {
		select {
		case <-log.ended:
		case <-ctx.Done():
			return
		}
		timeout := logTimeout
		if pod.State == taskpod.Disrupted || !hasEnded {
			timeout = taskpod.LostNodeTimeout
		}
		select {
		case <-r.fetcher.clock.After(timeout):
			cancel()
		case <-ctx.Done():
		}
	}()
	stream, err := r.fetcher.pods.Pods(log.workflow.Namespace).GetLogs(pod.Name, &corev1.PodLogOptions{Container: pod.MainContainer, Follow: !hasEnded || pod.Busy}).Stream(ctx)
	if err == nil {
		defer stream.Close()
		err = runner.ReadRecords(pod.Name, stream, func(record runner.ItemRecord) {
			logs.mu.Lock()
			defer logs.mu.Unlock()
			if logs.addRecord(log, record) && !log.announced {
				log.announced, log.progress.Err = true, ""
				go r.announceRecords(logs, log, pod)
			}
		})
	}
	if hasEnded && errors.Is(err, context.Canceled) {
		return errors.New("the node does not answer")
	}
	return err
}

func (r *reconciler) announceRecords(logs *batchLogs, log *batchLog, pod *taskpod.Pod) {
	<-r.fetcher.clock.After(progressInterval)
	logs.mu.Lock()
	defer logs.mu.Unlock()
	if log.announced = false; !log.progress.Complete {
		r.wakeForBatch(log.workflow, pod)
	}
}

func (r *reconciler) wakeForBatch(workflow types.NamespacedName, pod *taskpod.Pod) {
	r.pods.markChanged(pod.UID)
	r.queue.Add(reconcile.Request{NamespacedName: workflow})
}
