// Package runstate reads and writes a run's state, wherever it is kept.
//
// A run that fits is all in its Workflow's status. Past that, the rest is in immutable
// WorkflowSlices. They are written first and then named by the status, so one conditional write still
// commits everything, and a slice that no status names is garbage.
package runstate

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/taskpod"
)

// State is all that is stored of a run.
type State struct {
	// Status has every task with all its outputs, and names no slices.
	Status v1alpha1.WorkflowStatus
	// Template is the spec that Status.Template stands for, or nil.
	Template *v1alpha1.WorkflowSpec
}

// content is what a slice holds. Users store these, so the format may only be added to.
type content struct {
	// Tasks follow those of the status, and of the slices before.
	Tasks    []v1alpha1.TaskStatus  `json:"tasks,omitempty"`
	Outputs  []storedOutput         `json:"outputs,omitempty"`
	Template *v1alpha1.WorkflowSpec `json:"template,omitempty"`
	Storage  *taskpod.StorageRecord `json:"storage,omitempty"`
}

type storedOutput struct {
	attemptKey
	Name  string `json:"name"`
	Value string `json:"value"`
}

// attemptKey says whose an output is. A slice may still hold those of a task that has since run again.
type attemptKey struct {
	Task       string `json:"task"`
	Generation int64  `json:"generation"`
	Attempt    int32  `json:"attempt"`
}

func keyOf(task *v1alpha1.TaskStatus) attemptKey {
	return attemptKey{task.Name, task.Generation, task.Attempt}
}

// Layout says which slices hold what of a stored State, so that the next write can leave them be.
type Layout struct {
	// tasks are the slices that hold tasks, in order.
	tasks   []taskSlice
	outputs map[attemptKey][]string
	// template is the slice that holds templateSpec.
	template     string
	templateSpec *v1alpha1.WorkflowSpec
}

type taskSlice struct {
	name  string
	tasks []v1alpha1.TaskStatus
}

// Load returns the State that a stored status stands for. get reads a slice, and its error is passed on.
func Load(status *v1alpha1.WorkflowStatus, get func(name string) (*v1alpha1.WorkflowSlice, error)) (State, Layout, error) {
	state, layout := State{Status: *status}, Layout{outputs: map[attemptKey][]string{}}
	if len(status.Slices) == 0 {
		return state, layout, nil
	}
	state.Status.Slices, state.Status.Tasks = nil, slices.Clone(status.Tasks)
	outputs := map[attemptKey]v1alpha1.Outputs{}
	for _, name := range status.Slices {
		slice, err := get(name)
		if err != nil {
			return State{}, Layout{}, err
		}
		c, err := decode(slice.Data)
		if err != nil {
			return State{}, Layout{}, fmt.Errorf("%w: %s: %w", ErrCorrupt, name, err)
		}
		if len(c.Tasks) > 0 {
			state.Status.Tasks, layout.tasks = append(state.Status.Tasks, c.Tasks...), append(layout.tasks, taskSlice{name, c.Tasks})
		}
		if c.Template != nil {
			state.Template, layout.template, layout.templateSpec = c.Template, name, c.Template
		}
		for _, o := range c.Outputs {
			if outputs[o.attemptKey] == nil {
				outputs[o.attemptKey] = v1alpha1.Outputs{}
			}
			outputs[o.attemptKey][o.Name], layout.outputs[o.attemptKey] = o.Value, append(layout.outputs[o.attemptKey], name)
		}
	}
	for i := range state.Status.Tasks {
		if found, ok := outputs[keyOf(&state.Status.Tasks[i])]; ok {
			state.Status.Tasks[i].Outputs = &found
		}
	}
	return state, layout, nil
}

// ErrCorrupt is a slice that cannot be decoded.
var ErrCorrupt = errors.New("a WorkflowSlice is damaged")

func encode(c content) string {
	var data bytes.Buffer
	zipper, _ := gzip.NewWriterLevel(&data, gzip.BestSpeed) // The level is valid.
	_ = json.NewEncoder(zipper).Encode(c)                   // All of it was decoded from JSON, and a Buffer takes every write.
	_ = zipper.Close()
	return base64.StdEncoding.EncodeToString(data.Bytes())
}

func decode(data string) (c content, err error) {
	const mostUnzipped = 64 << 20
	unzipped, err := gzip.NewReader(base64.NewDecoder(base64.StdEncoding, strings.NewReader(data)))
	if err != nil {
		return c, err
	}
	err = json.NewDecoder(io.LimitReader(unzipped, mostUnzipped)).Decode(&c)
	return c, err
}
