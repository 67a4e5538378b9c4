package taskstore

import (
	"maps"

	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// TaskChanges say how the tasks of one status differ from the tasks of an earlier status.
type TaskChanges struct {
	// Relisted is true if the list of tasks is a new one, or if too many tasks differ to list them. Otherwise Tasks has the indexes of
	// those that differ.
	Relisted bool
	Tasks    sets.Set[int]
	// Results is true if a task's outputs, files or failure have changed. Expressions can read these. It is also true if its
	// approval, its batch or its progress with the cache has, which no pod shows, or its success in a batch, which only a log shows.
	Results bool
}

func (c *TaskChanges) record(i int, before, after *v1alpha1.TaskStatus) {
	if c.Tasks == nil {
		c.Tasks = sets.New[int]()
	}
	c.Tasks.Insert(i)
	c.Results = c.Results || before.Outputs != after.Outputs || before.Files != after.Files || before.Cache != after.Cache || before.Approval != after.Approval ||
		(before.Phase == v1alpha1.TaskFailed) != (after.Phase == v1alpha1.TaskFailed) ||
		before.Batch.Pod != after.Batch.Pod || (after.Batch.Pod != "" && after.Phase == v1alpha1.TaskSucceeded && before.Phase != after.Phase)
}

// Add extends the TaskChanges with those of a later decision.
func (c *TaskChanges) Add(later TaskChanges) {
	c.Relisted, c.Results = c.Relisted || later.Relisted, c.Results || later.Results
	switch {
	case c.Relisted:
		c.Tasks = nil
	case c.Tasks == nil:
		c.Tasks = later.Tasks
	default:
		maps.Copy(c.Tasks, later.Tasks)
	}
}

// Any reports whether any task differs.
func (c *TaskChanges) Any() bool { return c.Relisted || len(c.Tasks) > 0 }
