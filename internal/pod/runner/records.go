package runner

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strings"
	"time"
)

// The log of a batch's pod has the output of all its items. Between them, the runner writes a record when an item starts and when its
// result is known. The controller reads the records as they come, and `duopool logs` cuts an item's log out by them.

// recordPrefix begins each record. The pod's name follows, so that an item that prints another pod's log does not seem to report.
const recordPrefix = "duopool-item "

// ItemRecord says that an item has started, or how it has ended. Its JSON names are short, because a termination message has little room.
type ItemRecord struct {
	// Item is the item's position in the batch.
	Item int `json:"i"`
	// Task is the item's name. Only the record of a start has it.
	Task string `json:"task,omitempty"`
	// StartedAt is in microseconds since 1970.
	StartedAt int64 `json:"s"`
	// Result is nil in the record of a start.
	Result *ItemResult `json:"r,omitempty"`
}

// ItemResult is how an item has ended. It has succeeded if it has no Reason.
type ItemResult struct {
	// Ran is how long the item ran. Waited is how long the pod did no work before that, as for the item's files.
	Ran    Microseconds `json:"t"`
	Waited Microseconds `json:"w,omitempty"`

	ExitCode int32  `json:"x,omitempty"`
	Reason   string `json:"why,omitempty"`
	Message  string `json:"message,omitempty"`
	// Report has the outputs, files and peak memory of an item that has succeeded, or is nil.
	Report *TerminationReport `json:"report,omitempty"`
}

// Microseconds is a duration.
type Microseconds int64

// Duration converts the microseconds. A task can forge them, so they are kept between zero and a year.
func (m Microseconds) Duration() time.Duration {
	const year = 365 * 24 * time.Hour
	return time.Duration(min(max(int64(m), 0), year.Microseconds())) * time.Microsecond
}

// BatchReport is the part of a termination message that says how far a batch has come.
type BatchReport struct {
	// Started counts the items that have started. Stopped is true if SIGTERM has ended the batch.
	Started int  `json:"started"`
	Stopped bool `json:"stopped,omitempty"`
	// Results has the packed records of all results, if they fit.
	Results string `json:"results,omitempty"`
}

// RecordMarker returns the text that begins each record in a pod's log. A record ends with the line. It need not begin one, since an
// item's output may lack a final newline.
func RecordMarker(pod string) string { return recordPrefix + pod[max(len(pod)-10, 0):] + ": " }

// FormatRecord returns a record as it stands in a pod's log.
func FormatRecord(pod string, record ItemRecord) string {
	return RecordMarker(pod) + Pack(record, logLineBytes) + "\n"
}

// CutRecord splits a line of a pod's log into the items' output and a record, which is nil if the line has none.
func CutRecord(pod, line string) (output string, _ *ItemRecord) {
	marker := RecordMarker(pod)
	at := strings.LastIndex(line, marker)
	if at < 0 {
		return line, nil
	}
	record, err := Unpack[ItemRecord](strings.TrimSpace(line[at+len(marker):]))
	if err != nil {
		return line[:at], nil
	}
	return line[:at], &record
}

// OutputOfLastItem returns what follows the last record in the end of a log, or all of a log that has no record.
func OutputOfLastItem(logEnd string) string {
	if at := strings.LastIndex(logEnd, recordPrefix); at >= 0 {
		_, logEnd, _ = strings.Cut(logEnd[at:], "\n")
	}
	return logEnd
}

// maxRecordBytes is more than the record of the largest valid outputs takes.
const maxRecordBytes = 2 * MaxTaskOutputBytes

// ReadRecords calls visit with each record in a pod's log. It holds little of the log's other lines, however long they are.
func ReadRecords(pod string, log io.Reader, visit func(ItemRecord)) error {
	marker, lines := []byte(RecordMarker(pod)), bufio.NewReaderSize(log, 16<<10)
	var line []byte
	for {
		part, err := lines.ReadSlice('\n')
		line = append(line, part...)
		if !bytes.HasPrefix(line, marker) || len(line) > maxRecordBytes {
			// The end of a part may be the beginning of a marker.
			at := bytes.LastIndex(line[max(len(line)-len(part)-len(marker), 0):], marker)
			if at < 0 {
				at = len(line) - min(len(line), len(marker))
			} else {
				at += max(len(line)-len(part)-len(marker), 0)
			}
			line = line[:copy(line, line[at:])]
		}
		switch {
		case errors.Is(err, bufio.ErrBufferFull):
			continue
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		}
		if _, record := CutRecord(pod, string(line)); record != nil {
			visit(*record)
		}
		if line = line[:0]; cap(line) > 2*lines.Size() {
			line = nil
		}
	}
}
