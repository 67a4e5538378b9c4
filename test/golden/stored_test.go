package golden

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/runstate"
)

// The compressed bytes may differ between versions of Go, so the file pins what they stand for.
func unzip(t *testing.T, slice *v1alpha1.WorkflowSlice) string {
	reader, err := gzip.NewReader(base64.NewDecoder(base64.StdEncoding, strings.NewReader(slice.Data)))
	if err != nil {
		t.Fatal(err)
	}
	raw, err := io.ReadAll(reader)
	if err != nil {
		t.Fatal(err)
	}
	return string(bytes.TrimSpace(raw))
}

func TestStoredBytes(t *testing.T) {
	var p page
	for seed := range min(*seeds, 6) {
		d, wf := newDice(seed, 2), workflowOf(t, "stored", "tasks: [{name: t, template: one, duration: {a: 1s}}]")
		state := runstate.State{Status: v1alpha1.WorkflowStatus{Phase: v1alpha1.WorkflowRunning}, Template: &wf.Spec}
		for i := range 1 + d.IntN(900) {
			task := v1alpha1.TaskStatus{Name: fmt.Sprint("each.", i), Phase: v1alpha1.TaskSucceeded, Pool: v1alpha1.Pool(d.oneOf("A", "B")), Generation: 1, Attempt: 1}
			if d.IntN(20) == 0 {
				task.Outputs = &v1alpha1.Outputs{"out": strings.Repeat("x", d.IntN(4000))}
			}
			state.Status.Tasks = append(state.Status.Tasks, task)
			state.Status.Attempts = append(state.Status.Attempts, v1alpha1.Attempt{Task: task.Name, Generation: 1, Number: 1, Pool: task.Pool, Duration: "1s", Outcome: v1alpha1.AttemptSucceeded})
		}
		room := []int{60_000, 1_000_000}[seed%2]
		slices := runstate.PackAttempts(&wf.ObjectMeta, state.Status.Attempts, room)
		if len(slices) > 0 {
			state.Status.Attempts = nil
		}
		write := new(runstate.SliceLayout).Pack(runstate.SaveRequest{Owner: &wf.ObjectMeta, State: state, Relisted: true, Room: room})
		var stored v1alpha1.WorkflowStatus
		write.ApplyTo(&stored)
		named := len(stored.Slices)
		stored.Slices = nil
		raw, _ := json.Marshal(stored)
		p.linef("seed %d: %d of %d tasks in the status, which names %d slices: %d bytes, %s", seed, len(stored.Tasks), len(state.Status.Tasks), named, len(raw), digest(stored))
		for _, slice := range append(write.Create, slices...) {
			content := unzip(t, slice)
			p.linef("  %d bytes, %s: %.100s", len(content), digest(content), content)
		}
	}
	p.compareWith(t, "stored.txt")
}
