package expand

import (
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/placement"
)

// Settings returns the parts of the spec that apply to all tasks.
func (p *Pipeline) Settings() *dag.Settings {
	if p.tree == nil {
		return &p.fixed.dag.Settings
	}
	return &p.tree.settings
}

// FieldThatNeedsRunner returns the path of a field that needs the runner's image, or nil if no field does.
func (p *Pipeline) FieldThatNeedsRunner() *field.Path {
	if p.tree != nil && p.tree.needsRunner != nil {
		return p.tree.needsRunner
	}
	return p.FieldThatNeedsStore()
}

// FieldThatNeedsStore returns the path of a field that needs a store, or nil if no field does.
func (p *Pipeline) FieldThatNeedsStore() *field.Path {
	switch {
	case p.tree != nil && p.tree.needsStore != nil:
		return p.tree.needsStore
	case p.KeepsLogs:
		return field.NewPath("spec", "keepLogs")
	}
	return nil
}

// UsesCache reports whether any task has cache.
func (p *Pipeline) UsesCache() bool { return p.tree != nil && p.tree.usesCache }

// UsesLocks reports whether the Workflow or any of its tasks has locks.
func (p *Pipeline) UsesLocks() bool { return p.tree != nil && p.tree.usesLocks }

// UsesStoreOrVolumeClaims reports whether any pod needs a store, its credentials, or one of spec.volumeClaims.
func (p *Pipeline) UsesStoreOrVolumeClaims() bool {
	return p.FieldThatNeedsStore() != nil || (p.tree != nil && (p.tree.consumes || len(p.tree.settings.Claims) > 0))
}

func (p *Pipeline) warnOfLogsNotKept() {
	if !p.KeepsLogs {
		return
	}
	for _, task := range p.TasksForDryRun() {
		for _, pool := range []placement.Pool{placement.A, placement.B} {
			if task.CanRunOn(pool) && !task.HasCommand(pool) {
				p.Warnings = append(p.Warnings, field.Forbidden(task.Path, "the log of a task that runs its image's entrypoint is not kept; give it a command"))
				return
			}
		}
	}
}
