package runner

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

const (
	// ReportPrefix begins the runner's termination message.
	ReportPrefix = "duopool-report: "
	// LogPrefix is the prefix of each log line that carries outputs.
	LogPrefix = "duopool-outputs: "
	// logLineBytes keeps each line small enough for a pipe to write it atomically.
	logLineBytes = 3000
)

// TerminationReport is the runner's termination message. Existing pods hold these reports, so fields may be added but never renamed
// or removed.
type TerminationReport struct {
	Outputs map[string]string `json:"outputs,omitempty"`
	// InLog is set in place of Outputs if the outputs do not fit in the termination message.
	InLog *OutputsInLog `json:"inLog,omitempty"`
	// Files has one element for each file that the runner was told to upload (TaskInstructions.Files). The element is nil for
	// an optional file that is missing.
	Files []*UploadedFile `json:"files,omitempty"`
	// PeakMemoryBytes is the most memory that the task has used, if the runner was told to measure that.
	PeakMemoryBytes int64 `json:"peakMemoryBytes,omitempty"`
	// Versions is a hash of the versions of the URLs in CacheInstructions.
	Versions string `json:"versions,omitempty"`
	// Batch is set by the runner of a batch.
	Batch *BatchReport `json:"batch,omitempty"`
	// Error says what the runner could not do. AboutFiles is true if the error concerns files, and false if it concerns
	// outputs.
	Error      string `json:"error,omitempty"`
	AboutFiles bool   `json:"aboutFiles,omitempty"`
}

// OutputsInLog describes the lines at the end of a log that hold outputs, as gzipped JSON in base64.
type OutputsInLog struct {
	Lines  int    `json:"lines"`
	SHA256 string `json:"sha256"`
}

// ParseReport reads a termination message.
func ParseReport(message string) (TerminationReport, error) {
	var r TerminationReport
	body, found := strings.CutPrefix(message, ReportPrefix)
	if !found {
		return r, errors.New("the runner left no report of the outputs")
	}
	if err := json.Unmarshal([]byte(body), &r); err != nil {
		return r, fmt.Errorf("the kubelet cut the runner's report short, as it does in a pod with many containers: %w", err)
	}
	return r, nil
}

// Encode returns a termination message of at most limit bytes, and writes to log the outputs
// that do not fit in it.
func (r TerminationReport) Encode(limit int, log io.Writer) ([]byte, error) {
	message, _ := json.Marshal(r) // It holds only strings and numbers.
	if len(ReportPrefix)+len(message) > limit && len(r.Outputs) > 0 {
		trailer, err := writeOutputsToLog(r.Outputs, log)
		if err != nil {
			return nil, err
		}
		r = TerminationReport{InLog: trailer, Files: r.Files, PeakMemoryBytes: r.PeakMemoryBytes}
		message, _ = json.Marshal(r)
	}
	// A file with no digest only keeps the tasks that read it from finding their results in the cache.
	if len(ReportPrefix)+len(message) > limit && slices.ContainsFunc(r.Files, func(f *UploadedFile) bool { return f != nil && f.Digest != "" }) {
		r.Files = slices.Clone(r.Files)
		for i, file := range r.Files {
			if file != nil {
				r.Files[i] = &UploadedFile{Bytes: file.Bytes, Count: file.Count, Folder: file.Folder, Checksum: file.Checksum}
			}
		}
		message, _ = json.Marshal(r)
	}
	return append([]byte(ReportPrefix), message...), nil
}

func writeOutputsToLog(outputs map[string]string, log io.Writer) (*OutputsInLog, error) {
	var zipped bytes.Buffer
	zipper := gzip.NewWriter(&zipped)
	if err := errors.Join(json.NewEncoder(zipper).Encode(outputs), zipper.Close()); err != nil {
		return nil, err
	}
	encoded := base64.StdEncoding.AppendEncode(nil, zipped.Bytes())
	trailer := &OutputsInLog{SHA256: checksum(encoded)}
	for line := range slices.Chunk(encoded, logLineBytes) {
		if _, err := fmt.Fprintf(log, "%s%s\n", LogPrefix, line); err != nil {
			return nil, err
		}
		trailer.Lines++
	}
	return trailer, nil
}

func checksum(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}

// maxTrailerLines limits the log lines that are read as outputs. It is more than the largest valid outputs can need. The
// limit exists because a task can forge a report, and must not be able to fill the controller's memory that way.
const maxTrailerLines = 3 * MaxTaskOutputBytes / logLineBytes

// TailLinesToRequest returns how many of the log's last lines to request in order to get all the outputs. It asks for extra lines,
// because the task's own lines may be mixed in among those that hold the outputs.
func (t *OutputsInLog) TailLinesToRequest() int64 {
	return int64(min(max(t.Lines, 0), maxTrailerLines)) + 1000
}

// ReadOutputs returns the outputs in the end of a log.
func (t *OutputsInLog) ReadOutputs(log io.Reader) (map[string]string, error) {
	var lines []string
	scanner := bufio.NewScanner(log)
	scanner.Buffer(nil, 64<<20)
	for scanner.Scan() {
		// The prefix may be in the middle of a line, if the task's last line had no newline.
		if at := bytes.LastIndex(scanner.Bytes(), []byte(LogPrefix)); at >= 0 && len(scanner.Bytes())-at <= len(LogPrefix)+logLineBytes+len("\r") {
			lines = append(lines[max(len(lines)+1-min(max(t.Lines, 1), maxTrailerLines), 0):], string(scanner.Bytes()[at+len(LogPrefix):]))
		}
	}
	if err := scanner.Err(); err != nil {
		return nil, err
	}
	encoded := strings.Join(lines, "")
	if checksum([]byte(encoded)) != t.SHA256 {
		return nil, errors.New("the end of the log does not hold the outputs whole")
	}
	unzipped, err := gzip.NewReader(base64.NewDecoder(base64.StdEncoding, strings.NewReader(encoded)))
	if err != nil {
		return nil, err
	}
	var outputs map[string]string
	// JSON may use six bytes to escape one byte.
	err = json.NewDecoder(io.LimitReader(unzipped, 7*MaxTaskOutputBytes)).Decode(&outputs)
	return outputs, err
}

// StripOutputsFromLogLine returns a log line without any outputs that the runner has appended to it.
func StripOutputsFromLogLine(line string) string {
	own, _, _ := strings.Cut(line, LogPrefix)
	return own
}
