package ui

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/text"
)

// logChunk is the next part of a log.
type logChunk struct {
	Text string `json:"text"`
	// Unfinished replaces the line that is being written, such as a progress bar. Any Text ends the earlier such line.
	Unfinished string `json:"unfinished,omitempty"`
	// Cut is true if lines before this chunk were dropped.
	Cut bool `json:"cut,omitempty"`
	// Note says what the log is waiting for, or why it ends here.
	Note string `json:"note,omitempty"`
	End  bool   `json:"end,omitempty"`
	// MayBeKept is true if the log could not be read from the pod, but a saved copy might be in the store.
	MayBeKept bool `json:"mayBeKept,omitempty"`
}

// logBuffer holds the lines that have not been sent yet. It drops the oldest if there are more than a browser can handle.
type logBuffer struct {
	mu    sync.Mutex
	lines []string
	bytes int
	next  logChunk
}

const mostLogBytes, longestLogLine = 256 << 10, 16 << 10

func (b *logBuffer) add(line string) {
	if line = text.SanitizeLogLine(line, false); len(line) > longestLogLine {
		line = strings.ToValidUTF8(line[:longestLogLine], "") + "…"
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.lines, b.bytes = append(b.lines, line+"\n"), b.bytes+len(line)+1
	b.next.Unfinished = ""
	for b.bytes > mostLogBytes {
		b.lines, b.bytes, b.next.Cut = b.lines[1:], b.bytes-len(b.lines[0]), true
	}
}

func (b *logBuffer) setUnfinished(line string) {
	line = text.SanitizeLogLine(strings.ToValidUTF8(line, ""), false)
	b.mu.Lock()
	defer b.mu.Unlock()
	b.next.Unfinished = line
}

func (b *logBuffer) setNote(message string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.next.Note = message
}

func (b *logBuffer) takeChunk() logChunk {
	b.mu.Lock()
	defer b.mu.Unlock()
	chunk := b.next
	chunk.Text = strings.Join(b.lines, "")
	b.lines, b.bytes, b.next = nil, 0, logChunk{}
	return chunk
}

// streamLog streams an attempt's log to the browser. It reads a saved log from the store only if the request asks for that,
// because reading the store starts a pod.
func (s *Server) streamLog(w http.ResponseWriter, r *http.Request) {
	at, buffer := pageAddress{query: r.URL.Query()}, &logBuffer{}
	wf, err := s.opts.Client.GetWorkflowWithSlices(r.Context(), r.PathValue("namespace"), r.PathValue("name"))
	if err != nil {
		sendJSONLine(w, logChunk{Note: s.explainConnectionError(err).Error()}) // End is not set, so the browser tries again.
		return
	}
	opts := client.LogOptions{Follow: true, Unfinished: buffer.setUnfinished, Attempt: naming.Attempt{Task: at.Param("task"), Generation: int64(at.intParam("generation")), Number: int32(at.intParam("attempt"))}}
	if i := slices.IndexFunc(wf.Status.Tasks, func(task v1alpha1.TaskStatus) bool { return task.Name == opts.Attempt.Task }); i >= 0 {
		opts.BatchPod = s.opts.Client.BatchPodOf(r.Context(), wf, &wf.Status.Tasks[i], opts.Attempt.Number)
	}
	if at.Param("stored") != "" {
		opts.Store = s.opts.Client.NewStoreReader(wf, buffer.setNote)
		defer opts.Store.Close(r.Context())
	}
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	ended := make(chan error, 1)
	go func() { ended <- s.opts.Client.CopyLog(ctx, wf, opts, buffer.add) }()
	for ticks := time.Tick(200 * time.Millisecond); ; {
		select {
		case <-ticks:
			if chunk := buffer.takeChunk(); chunk != (logChunk{}) && !sendJSONLine(w, chunk) {
				cancel()
			}
		case err := <-ended:
			last := buffer.takeChunk()
			if err != nil && !errors.Is(err, context.Canceled) {
				last.Note, last.MayBeKept = s.explainLogError(err), opts.Store == nil && wf.Status.StorageID != ""
			}
			// End is left unset after an error that may be temporary, such as a node that does not answer, so that the browser
			// tries again. A read from the store is never retried, since that would start another pod.
			last.End = ctx.Err() == nil && (err == nil || errors.Is(err, client.ErrLogGone) || errors.Is(err, client.ErrOnlyLogEnd) || apierrors.IsForbidden(err) || opts.Store != nil)
			sendJSONLine(w, last)
			return
		}
	}
}

func (s *Server) explainLogError(err error) string {
	switch {
	case errors.Is(err, client.ErrOnlyLogEnd):
		return "This is not all: " + err.Error() + "."
	case apierrors.IsForbidden(err):
		return "You may not read it. That needs the right to get pods and pods/log, which Kubernetes' ClusterRole view has."
	}
	return "Cannot read it: " + strings.TrimSuffix(s.explainConnectionError(err).Error(), ".") + "."
}
