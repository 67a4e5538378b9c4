package runstate

import (
	"maps"
	"slices"

	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
)

const (
	// inlineOutputBytes is the size up to which a task's outputs stay in its status. Larger outputs go into slices.
	inlineOutputBytes = 1 << 10
	// maxOutputBytes keeps a slice under MaxObjectBytes, even if nothing in it compresses.
	maxOutputBytes = 600 << 10
	// A slice of outputs that is smaller than minOutputBytes is merged with the next outputs of the same chunk of tasks.
	// Otherwise a run could have more slices than its status can name.
	minOutputBytes = 32 << 10
)

// outputSlice is a stored slice with large outputs of one chunk's tasks.
type outputSlice struct {
	name  string
	keys  []outputKey
	bytes int
}

type outputKey struct {
	attemptKey
	name string
}

func (o storedOutput) key() outputKey { return outputKey{o.attemptKey, o.Name} }

func (o storedOutput) sizeInBytes() int { return len(o.Task) + len(o.Name) + len(o.Value) }

func newOutputSlice(name string, outputs []storedOutput) outputSlice {
	slice := outputSlice{name: name}
	for _, o := range outputs {
		slice.keys, slice.bytes = append(slice.keys, o.key()), slice.bytes+o.sizeInBytes()
	}
	return slice
}

func hasLargeOutputs(task *v1alpha1.TaskStatus) bool {
	size := 0
	if task.Outputs != nil {
		for name, value := range *task.Outputs {
			size += len(name) + len(value)
		}
	}
	return size > inlineOutputBytes
}

func withoutLargeOutputs(tasks []v1alpha1.TaskStatus) []v1alpha1.TaskStatus {
	tasks = slices.Clone(tasks)
	for i := range tasks {
		if hasLargeOutputs(&tasks[i]) {
			tasks[i].Outputs = nil
		}
	}
	return tasks
}

// packOutputs returns the slices for the large outputs of a chunk's tasks. An attempt's outputs never change, so a stored
// slice is reused as long as all outputs in it are still current.
func (p *slicePacker) packOutputs(tasks []v1alpha1.TaskStatus, stored map[outputKey]outputSlice) []outputSlice {
	var outputs []storedOutput
	unstored := sets.New[outputKey]()
	for i := range tasks {
		if task := &tasks[i]; hasLargeOutputs(task) {
			for _, name := range slices.Sorted(maps.Keys(*task.Outputs)) {
				outputs = append(outputs, storedOutput{latestAttemptKey(task), name, (*task.Outputs)[name]})
				unstored.Insert(outputKey{latestAttemptKey(task), name})
			}
		}
	}
	var packed []outputSlice
	for _, o := range outputs {
		if slice, found := stored[o.key()]; found && unstored.HasAll(slice.keys...) {
			packed = append(packed, slice)
			unstored.Delete(slice.keys...)
		}
	}
	if len(unstored) == 0 {
		return packed
	}
	packed = slices.DeleteFunc(packed, func(slice outputSlice) bool {
		if slice.bytes < minOutputBytes {
			unstored.Insert(slice.keys...)
		}
		return slice.bytes < minOutputBytes
	})
	outputs = slices.DeleteFunc(outputs, func(o storedOutput) bool { return !unstored.Has(o.key()) })
	for len(outputs) > 0 {
		count := 1
		for size := outputs[0].sizeInBytes(); count < len(outputs) && size+outputs[count].sizeInBytes() <= maxOutputBytes; count++ {
			size += outputs[count].sizeInBytes()
		}
		packed = append(packed, newOutputSlice(p.addSlice(sliceContent{Outputs: outputs[:count]}.json()), outputs[:count]))
		outputs = outputs[count:]
	}
	return packed
}
