package program

import (
	"bytes"
	"io"
	"slices"
	"strings"
	"sync"

	"github.com/duopool/duopool/internal/pod/runner"
)

const (
	// logEndBytes is how much of an item's output is kept for the message of its failure.
	logEndBytes = 180
	// repeatAfterBytes is the size of a log from which the results are repeated at its end, since a kubelet may have rotated it.
	repeatAfterBytes = 1 << 20
	// maxKeptResultBytes bounds the results that are kept for that.
	maxKeptResultBytes = 4 << 20
)

// batchLog writes the items' output and the runner's records to one stream, so that their order is kept.
type batchLog struct {
	job *runner.BatchInstructions

	mu      sync.Mutex
	to      []io.Writer
	written int
	// stdout and end are of the item that runs. stdout is only kept if an output needs it.
	stdout      bytes.Buffer
	keepsStdout bool
	end         []byte

	results       []runner.ItemRecord
	resultBytes   int
	forgotResults bool
	// ended and succeeded count the results.
	ended, succeeded int
}

func newBatchLog(job *runner.BatchInstructions, stdout io.Writer) *batchLog {
	l := &batchLog{job: job, to: []io.Writer{stdout}}
	if job.LogFile == "" {
		return l
	}
	if copied, err := openLog(job.LogFile); err == nil {
		l.to = append(l.to, copied)
	} else {
		logf("the log will not be kept: %s", err)
	}
	return l
}

func (l *batchLog) close() {
	if len(l.to) > 1 {
		waitForLogUploader(l.job.LogFile)
	}
}

func (l *batchLog) write(p []byte) {
	l.written += len(p)
	for _, w := range l.to {
		_, _ = w.Write(p) // If one writer fails, the others must still get the bytes.
	}
}

func readsStdout(item *runner.BatchItem) bool {
	return slices.ContainsFunc(item.Outputs, func(o runner.OutputSpec) bool { return o.Path == "" })
}

func (l *batchLog) beginItem(start runner.ItemRecord, item *runner.BatchItem) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stdout.Reset()
	l.keepsStdout, l.end, start.Task = readsStdout(item), l.end[:0], item.Task
	l.write([]byte(runner.FormatRecord(l.job.Pod, start)))
}

func (l *batchLog) writeOutput(p []byte, isStdout bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.write(p); isStdout && l.keepsStdout {
		l.stdout.Write(p[:min(len(p), runner.OutputReadLimit-l.stdout.Len())])
	}
	l.end = append(l.end, p[max(len(p)-logEndBytes-1, 0):]...)
	l.end = l.end[:copy(l.end, l.end[max(len(l.end)-logEndBytes-1, 0):])]
}

func (l *batchLog) standardOutput() []byte {
	l.mu.Lock()
	defer l.mu.Unlock()
	return bytes.Clone(l.stdout.Bytes())
}

// withEndOfOutput adds the end of the running item's output to a message.
func (l *batchLog) withEndOfOutput(message string) string {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch end := strings.ToValidUTF8(string(l.end), ""); {
	case len(l.end) > logEndBytes:
		return message + ": ..." + end
	case strings.TrimSpace(end) != "":
		return message + ": " + end
	}
	return message
}

func (l *batchLog) writeResult(record runner.ItemRecord, result runner.ItemResult) {
	l.mu.Lock()
	defer l.mu.Unlock()
	record.Result = &result
	l.write([]byte(runner.FormatRecord(l.job.Pod, record)))
	if l.ended++; result.Reason == "" {
		l.succeeded++
	}
	if result.Report != nil {
		for _, value := range result.Report.Outputs {
			l.resultBytes += len(value)
		}
	}
	if l.forgotResults = l.resultBytes > maxKeptResultBytes; !l.forgotResults {
		l.results = append(l.results, record)
	}
}

// repeatResults returns the results that have been kept, and writes them again at the end of a long log.
func (l *batchLog) repeatResults() []runner.ItemRecord {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.written >= repeatAfterBytes {
		for _, record := range l.results {
			l.write([]byte(runner.FormatRecord(l.job.Pod, record)))
		}
	}
	return l.results
}
