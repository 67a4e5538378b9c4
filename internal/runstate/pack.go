package runstate

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/taskpod"
)

const (
	// MaxObjectBytes is the size past which a Workflow's tasks go into slices.
	MaxObjectBytes = 1 << 20
	// inlineOutputBytes is the most of a task's outputs that stay with its status.
	inlineOutputBytes = 1 << 10
	// These keep a slice under MaxObjectBytes, even if nothing in it compresses.
	tasksPerSlice    = 250
	outputSliceBytes = 600 << 10
)

// Packed is a State as it is to be written.
type Packed struct {
	Status v1alpha1.WorkflowStatus
	// Create lists the slices that Status names and that do not exist yet.
	Create []*v1alpha1.WorkflowSlice
	Layout Layout
}

type packer struct {
	Packed
	owner *metav1.ObjectMeta
	old   *Layout
}

// Pack returns what to write for a State, given the Layout of the one that is stored. room is how
// many bytes the Workflow has for its status. owner must have the resourceVersion that the write is
// conditional on.
//
// A Workflow with no origin is a fixed graph, which is admitted only if its status fits.
func (l *Layout) Pack(owner *metav1.ObjectMeta, state State, room int) Packed {
	p := packer{Packed: Packed{Status: state.Status, Layout: Layout{outputs: map[attemptKey][]string{}}}, owner: owner, old: l}
	if state.Status.Origin == nil {
		return p.Packed
	}
	p.Status.Tasks = slices.Clone(state.Status.Tasks)
	if state.Template != nil {
		if p.Layout.template, p.Layout.templateSpec = l.template, state.Template; l.templateSpec != state.Template {
			p.Layout.template = p.create(content{Template: state.Template})
		}
		p.Status.Slices = []string{p.Layout.template}
	}
	p.packOutputs()
	p.packTasks(room)
	return p.Packed
}

func (p *packer) packOutputs() {
	var batch []storedOutput
	size := 0
	flush := func() {
		name := p.create(content{Outputs: batch})
		for _, o := range batch {
			p.Layout.outputs[o.attemptKey] = append(p.Layout.outputs[o.attemptKey], name)
		}
		batch, size = nil, 0
	}
	for i := range p.Status.Tasks {
		task := &p.Status.Tasks[i]
		if task.Outputs == nil || sizeOf(*task.Outputs) <= inlineOutputBytes {
			continue
		}
		key, outputs := keyOf(task), *task.Outputs
		task.Outputs = nil
		if stored := p.old.outputs[key]; stored != nil {
			p.Layout.outputs[key] = stored
			continue
		}
		for _, name := range slices.Sorted(maps.Keys(outputs)) {
			if size += len(task.Name) + len(name) + len(outputs[name]); size > outputSliceBytes {
				flush()
				size = len(task.Name) + len(name) + len(outputs[name])
			}
			batch = append(batch, storedOutput{key, name, outputs[name]})
		}
	}
	if len(batch) > 0 {
		flush()
	}
	names := slices.Concat(slices.Collect(maps.Values(p.Layout.outputs))...)
	slices.Sort(names)
	p.Status.Slices = append(p.Status.Slices, slices.Compact(names)...)
}

func sizeOf(outputs v1alpha1.Outputs) (size int) {
	for name, value := range outputs {
		size += len(name) + len(value)
	}
	return size
}

// packTasks leaves all tasks in the status if they fit, and otherwise the first slice's worth or none.
// Only the slices whose tasks have changed are written again.
func (p *packer) packTasks(room int) {
	// No task's status is smaller, so this spares encoding a huge one to find out.
	const leastTaskBytes = 40
	tasks := p.Status.Tasks
	if len(tasks)*leastTaskBytes <= room && p.statusBytes() <= room {
		return
	}
	p.Status.Tasks = tasks[:min(len(tasks), tasksPerSlice)]
	if p.statusBytes() > room/2 {
		p.Status.Tasks = nil
	}
	for chunk := range slices.Chunk(tasks[len(p.Status.Tasks):], tasksPerSlice) {
		stored := taskSlice{tasks: chunk}
		if i := len(p.Layout.tasks); i < len(p.old.tasks) && slices.Equal(p.old.tasks[i].tasks, chunk) {
			stored.name = p.old.tasks[i].name
		} else {
			stored.name = p.create(content{Tasks: chunk})
		}
		p.Layout.tasks, p.Status.Slices = append(p.Layout.tasks, stored), append(p.Status.Slices, stored.name)
	}
}

func (p *packer) statusBytes() int {
	raw, _ := json.Marshal(p.Status) // It was decoded from JSON.
	return len(raw)
}

// create adds a slice, and returns its name. A write that is tried again names its slices the same,
// and no later write does, so a slow deletion can never take a slice that is in use.
func (p *packer) create(c content) string {
	data := encode(c)
	name := sliceName(p.owner.Name, string(p.owner.UID)+"/"+p.owner.ResourceVersion+"/"+data)
	p.Create = append(p.Create, &v1alpha1.WorkflowSlice{Data: data, ObjectMeta: metav1.ObjectMeta{
		Namespace: p.owner.Namespace, Name: name, Labels: map[string]string{v1alpha1.LabelWorkflow: taskpod.LabelValue(p.owner.Name)},
		OwnerReferences: []metav1.OwnerReference{*metav1.NewControllerRef(p.owner, v1alpha1.GroupVersion.WithKind(v1alpha1.WorkflowKind))},
	}})
	return name
}

func sliceName(workflow, identity string) string {
	const longestPrefix = 24
	sum := sha256.Sum256([]byte(identity))
	return fmt.Sprintf("%s-%x", strings.TrimRight(workflow[:min(len(workflow), longestPrefix)], "-."), sum[:10])
}
