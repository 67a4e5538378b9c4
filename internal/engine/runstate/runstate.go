// Package runstate reads and writes a run's state, wherever it is kept.
//
// The state of a small run is all in its Workflow's status. What does not fit there goes into immutable WorkflowSlices.
// The slices are created first and the status then lists their names, so one conditional write of the status still
// commits everything. A slice that no status lists is garbage.
package runstate

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/pod/taskpod"
)

// State is all that is stored of a run.
type State struct {
	// Status has every task with all its outputs, and names no slices.
	Status v1alpha1.WorkflowStatus
	// Template is the spec that Status.Template stands for, or nil.
	Template *v1alpha1.WorkflowSpec
}

// sliceContent is what a slice holds. Users' clusters store slices in this format, so fields may be added but never changed
// or removed.
type sliceContent struct {
	// Tasks continues the list of tasks from the status and from the earlier slices.
	Tasks    []v1alpha1.TaskStatus    `json:"tasks,omitempty"`
	Outputs  []storedOutput           `json:"outputs,omitempty"`
	Template *v1alpha1.WorkflowSpec   `json:"template,omitempty"`
	Attempts []v1alpha1.Attempt       `json:"attempts,omitempty"`
	Storage  *taskpod.RunFilesLocator `json:"storage,omitempty"`
	Library  *storedLibrary           `json:"library,omitempty"`

	// sum is the hash of the JSON that this content was decoded from.
	sum [sha256.Size]byte
}

type storedOutput struct {
	attemptKey
	Name  string `json:"name"`
	Value string `json:"value"`
}

// attemptKey says which attempt an output belongs to. A slice may still hold the outputs of a task that has since run
// again.
type attemptKey struct {
	Task       string `json:"task"`
	Generation int64  `json:"generation"`
	Attempt    int32  `json:"attempt"`
}

func latestAttemptKey(task *v1alpha1.TaskStatus) attemptKey {
	return attemptKey{task.Name, task.Generation, task.Attempt}
}

// Load returns the State that a stored status and its slices hold. get reads one slice, and is called concurrently. Its
// error is returned unchanged.
func Load(status *v1alpha1.WorkflowStatus, get func(name string) (*v1alpha1.WorkflowSlice, error)) (State, SliceLayout, error) {
	state, layout := State{Status: *status}, SliceLayout{}
	if len(status.Slices) == 0 {
		return state, layout, nil
	}
	outputs := map[attemptKey]v1alpha1.Outputs{}
	contents, err := readSlices(status.Slices, get)
	if err != nil {
		return State{}, SliceLayout{}, err
	}
	// The lists of tasks are joined in one step, because appending them one by one would take longer than decoding the
	// slices.
	lists := [][]v1alpha1.TaskStatus{status.Tasks}
	for _, c := range contents {
		lists = append(lists, c.Tasks)
	}
	state.Status.Slices, state.Status.Tasks = nil, slices.Concat(lists...)
	for i, c := range contents {
		name := status.Slices[i]
		if len(c.Tasks) > 0 {
			layout.chunks = append(layout.chunks, taskChunk{name: name, sum: c.sum})
		}
		if c.Template != nil {
			state.Template, layout.template, layout.templateSpec = c.Template, name, c.Template
		}
		if c.Library != nil {
			layout.rememberLibrary(c.Library.Digest, name)
			state.Status.Libraries = c.Library.addTo(state.Status.Libraries)
		}
		if len(c.Outputs) > 0 {
			layout.chunks = append(layout.chunks, taskChunk{outputs: []outputSlice{newOutputSlice(name, c.Outputs)}})
		}
		for _, o := range c.Outputs {
			if outputs[o.attemptKey] == nil {
				outputs[o.attemptKey] = v1alpha1.Outputs{}
			}
			outputs[o.attemptKey][o.Name] = o.Value
		}
	}
	for i := range state.Status.Tasks {
		if found, ok := outputs[latestAttemptKey(&state.Status.Tasks[i])]; ok {
			state.Status.Tasks[i].Outputs = &found
		}
	}
	return state, layout, nil
}

func readSlices(names []string, get func(name string) (*v1alpha1.WorkflowSlice, error)) ([]sliceContent, error) {
	var group errgroup.Group
	group.SetLimit(8)
	contents := make([]sliceContent, len(names))
	for i, name := range names {
		group.Go(func() error {
			slice, err := get(name)
			if err != nil {
				return err
			}
			if contents[i], err = decodeSliceContent(slice.Data); err != nil {
				return fmt.Errorf("%w: %s: %w", ErrCorrupt, name, err)
			}
			return nil
		})
	}
	return contents, group.Wait()
}

// ErrCorrupt is the error for a slice that cannot be decoded.
var ErrCorrupt = errors.New("a WorkflowSlice is damaged")

// zippers is a pool of gzip writers. They are reused because each takes a megabyte.
var zippers = sync.Pool{New: func() any {
	zipper, _ := gzip.NewWriterLevel(nil, gzip.BestSpeed) // The level is valid.
	return zipper
}}

func (c sliceContent) json() []byte {
	raw, _ := json.Marshal(c) // All of it was decoded from JSON.
	return append(raw, '\n')
}

func compress(raw []byte) string {
	var data bytes.Buffer
	zipper := zippers.Get().(*gzip.Writer)
	defer zippers.Put(zipper)
	zipper.Reset(&data)
	_, _ = zipper.Write(raw) // A Buffer takes every write.
	_ = zipper.Close()
	return base64.StdEncoding.EncodeToString(data.Bytes())
}

// reusableGzipReader is a gzip reader with its buffer. Both are reused, since a large run has hundreds of slices to read.
type reusableGzipReader struct {
	reader gzip.Reader
	raw    bytes.Buffer
}

var unzippers = sync.Pool{New: func() any { return &reusableGzipReader{} }}

func decodeSliceContent(data string) (c sliceContent, err error) {
	err = unzip(data, func(raw []byte) error {
		c.sum, c.Tasks = sha256.Sum256(raw), make([]v1alpha1.TaskStatus, 0, bytes.Count(raw, []byte(`"phase":`)))
		return json.Unmarshal(raw, &c)
	})
	shareRepeatedStrings(c.Tasks)
	return c, err
}

// shareRepeatedStrings saves memory by letting neighbouring tasks share their equal strings, which decoding has allocated one by one.
func shareRepeatedStrings(tasks []v1alpha1.TaskStatus) {
	for i := 1; i < len(tasks); i++ {
		task, previous := &tasks[i], &tasks[i-1]
		shareIfEqual(&task.Phase, previous.Phase)
		shareIfEqual(&task.Flavor, previous.Flavor)
		shareIfEqual(&task.Reason, previous.Reason)
		shareIfEqual(&task.PlannedStart, previous.PlannedStart)
		shareIfEqual(&task.PlannedDuration, previous.PlannedDuration)
		shareIfEqual(&task.Batch.Pod, previous.Batch.Pod)
	}
}

func shareIfEqual[S ~string](own *S, other S) {
	if *own == other {
		*own = other
	}
}

// unzip undoes compress, and gives the result to use, which must not keep it.
func unzip(data string, use func(raw []byte) error) error {
	const maxUnzippedBytes = 64 << 20
	u := unzippers.Get().(*reusableGzipReader)
	defer unzippers.Put(u)
	if err := u.reader.Reset(base64.NewDecoder(base64.StdEncoding, strings.NewReader(data))); err != nil {
		return err
	}
	u.raw.Reset()
	if _, err := u.raw.ReadFrom(io.LimitReader(&u.reader, maxUnzippedBytes)); err != nil {
		return err
	}
	return use(u.raw.Bytes())
}

// EncodeCompressedJSON returns a value as gzipped JSON in base64, which is the format of the field data in all of Duopool's kinds.
func EncodeCompressedJSON[T any](value T) string {
	raw, _ := json.Marshal(value) // The callers' types have only strings, finite numbers and Kubernetes' own types.
	return compress(raw)
}

// DecodeCompressedJSON undoes EncodeCompressedJSON.
func DecodeCompressedJSON[T any](data string) (value T, err error) {
	err = unzip(data, func(raw []byte) error { return json.Unmarshal(raw, &value) })
	return value, err
}
