package program

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/duopool/duopool/internal/pod/runner"
)

// errNeedsNewPod means that the pod cannot be made fit for the next item. The batch then ends early, and the controller gives the
// remaining items another pod.
var errNeedsNewPod = errors.New("the remaining items get a new pod")

// batch runs the items of a pod in turn. While one runs, the files of the one before are uploaded, and those of the next are downloaded.
type batch struct {
	job   *runner.BatchInstructions
	items []runner.BatchItem
	// stopped ends at SIGTERM.
	stopped context.Context

	log       *batchLog
	commands  *itemCommands
	processes *itemProcesses
	inputs    *itemInputs
	uploads   itemUploads
	// cleansScratch is true if the runner has a container to itself, so that it may delete what items leave in /tmp.
	cleansScratch bool
	// idleSince is when the last item ended.
	idleSince time.Time
}

// runBatch exits with 0 only if every item has run and succeeded.
func runBatch(job *runner.BatchInstructions, packedItems []string) (exitCode int, _ error) {
	items, err := runner.Unpack[[]runner.BatchItem](strings.Join(packedItems, ""))
	if err != nil || len(items) == 0 {
		return 2, errors.Join(err, errors.New("the batch has no items"))
	}
	b := &batch{job: job, items: items, stopped: contextUntilSIGTERM(), cleansScratch: os.Getpid() == 1, idleSince: time.Now()}
	b.uploads = itemUploads{batch: b}
	if code, err := probeStore(b.uploads.instructionsFor(&items[0])); err != nil {
		return code, err
	}
	b.log = newBatchLog(job, os.Stdout)
	defer b.log.close()
	// The runner's own files need no umask. Only the items' processes get one.
	umask := syscall.Umask(0)
	if job.Umask != nil {
		umask = int(*job.Umask)
	}
	b.commands, b.inputs = &itemCommands{job: job, first: &items[0], environment: os.Environ()}, &itemInputs{job: job, items: items}
	if b.processes, err = newItemProcesses(b, umask); err != nil {
		return exitCannotStart, err
	}
	started := b.runItems()
	b.processes.close()
	b.uploads.finish()
	return b.report(started)
}

func (b *batch) runItems() (started int) {
	for i := range b.items {
		inputErr := b.inputs.putInPlace(b.stopped, i)
		if b.stopped.Err() != nil {
			return i
		}
		if errors.Is(inputErr, errNeedsNewPod) {
			logf("%s", inputErr)
			return i
		}
		if err := b.runItem(i, inputErr); err != nil && i+1 < len(b.items) {
			logf("%s", err)
			return i + 1
		}
	}
	return len(b.items)
}

// runItem runs one item, and reports its result or leaves that to its upload. It returns an error if the item has left the pod unfit.
func (b *batch) runItem(i int, inputErr error) error {
	item := &b.items[i]
	record := runner.ItemRecord{Item: i, StartedAt: time.Now().UnixMicro()}
	b.log.beginItem(record, item)
	if inputErr != nil {
		b.log.writeResult(record, fileFailure(inputErr))
		return nil
	}
	leftovers := b.watchForLeftovers(item)
	end := b.processes.run(item, func() {
		b.uploads.startStaged()
		b.inputs.prefetch(b.stopped, i+1)
	})
	if end.stopped {
		return nil
	}
	result := runner.ItemResult{ExitCode: int32(end.exitCode), Reason: end.reason, Message: end.message}
	result.Ran, result.Waited = runner.Microseconds(end.at.Sub(end.startedAt).Microseconds()), runner.Microseconds(end.startedAt.Sub(b.idleSince).Microseconds())
	record.StartedAt, b.idleSince = end.startedAt.UnixMicro(), end.at
	if result.Reason == "" {
		b.collectResults(item, record, result, end.peakMemory, leftovers)
	} else {
		b.log.writeResult(record, result)
	}
	// A process is started only while no file is being moved, since the umask is one for the whole runner.
	b.uploads.awaitRunning()
	return leftovers.remove()
}

func (b *batch) collectResults(item *runner.BatchItem, record runner.ItemRecord, result runner.ItemResult, peakMemory int64, leftovers *leftoverWatch) {
	outputs, err := runner.CollectOutputs(item.Outputs, b.log.standardOutput())
	if len(item.Outputs)+len(item.Files) > 0 || b.job.MeasureMemory {
		result.Report = &runner.TerminationReport{Outputs: outputs, PeakMemoryBytes: peakMemory}
	}
	switch {
	case err != nil:
		result.Report, result.Reason, result.Message = nil, reasonOutputError, fmt.Sprintf("%.400s", err)
	case len(item.Files) > 0:
		b.uploads.add(item, record, result, leftovers)
		return
	}
	b.log.writeResult(record, result)
}

// These are the reasons that the runner gives for an item's failure. They are the ones that a task with a pod of its own would get.
const (
	reasonError       = "Error"
	reasonStartError  = "StartError"
	reasonOOMKilled   = "OOMKilled"
	reasonTimeout     = "Timeout"
	reasonOutputError = "OutputError"
	reasonFileError   = "FileError"
)

func fileFailure(err error) runner.ItemResult {
	return runner.ItemResult{ExitCode: 1, Reason: reasonFileError, Message: fmt.Sprintf("%.450s", err)}
}

// report writes the termination message. With all results in it, the controller need not read the log.
func (b *batch) report(started int) (exitCode int, _ error) {
	results := b.log.repeatResults()
	report := runner.BatchReport{Started: started, Stopped: b.stopped.Err() != nil && b.log.ended < len(b.items)}
	const bytesBesideResults = 100
	if packed := runner.Pack(results, 0); len(packed)+bytesBesideResults <= b.job.MessageLimit && !b.log.forgotResults {
		report.Results = packed
	}
	message, err := runner.TerminationReport{Batch: &report}.Encode(b.job.MessageLimit, nil)
	switch err = errors.Join(err, os.WriteFile(b.job.MessagePath, message, 0o666)); {
	case report.Stopped:
		return exitStopped, err
	case b.log.succeeded < len(b.items):
		return 1, err
	}
	return 0, err
}
