package dag

import (
	"cmp"
	"fmt"
	"path"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/util/validation/field"
)

const defaultCheckpointInterval = 10 * time.Minute

// CheckpointInterval returns how often the task's checkpoint is stored, or 0 if the task has none.
func (t *Task) CheckpointInterval() time.Duration {
	if t.Extras == nil {
		return 0
	}
	return t.Extras.CheckpointInterval
}

func (c *Checker) checkCheckpoint(task *Task) {
	spec, at := task.Spec.Checkpoint, task.Path.Child("checkpoint")
	if spec == nil {
		return
	}
	folder := path.Clean(spec.Path)
	if !path.IsAbs(folder) || folder == "/" || strings.Contains(folder, ":") {
		c.AddErrors(field.Invalid(at.Child("path"), spec.Path, "must be the absolute path of a folder, with no colon, such as /state/"))
	}
	for i, input := range task.Spec.Consumes {
		if other := path.Clean(input.Path); folder != DummyFilePath && (other == folder || strings.HasPrefix(other, folder+"/")) {
			c.AddErrors(field.Invalid(at.Child("path"), spec.Path, fmt.Sprintf("consumes[%d] is at or inside this folder; give the checkpoint a folder of its own", i)))
		}
	}
	interval := cmp.Or(c.parsePositiveDuration(spec.Every, at.Child("every")), defaultCheckpointInterval)
	if interval < time.Second {
		c.AddErrors(field.Invalid(at.Child("every"), string(spec.Every), "must be at least 1s"))
	}
	task.extras().CheckpointInterval = interval
}
