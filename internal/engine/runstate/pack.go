package runstate

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/naming"
)

const (
	// MaxObjectBytes is the size past which a Workflow's tasks go into slices.
	MaxObjectBytes = 1 << 20
	// tasksPerChunk is how many tasks share a slice, and so are written together.
	tasksPerChunk = 250
)

// SliceLayout records which slice holds which part of a stored State, so that the next write can reuse the slices that have not
// changed.
type SliceLayout struct {
	// If current is true, chunks has one element for each group of tasksPerChunk tasks. Otherwise this value comes from Load,
	// and chunks only lists the slices that can be reused.
	chunks  []taskChunk
	current bool
	// inlineChunks is how many groups of tasksPerChunk tasks, from the first on, are in the status itself and not in slices.
	inlineChunks int
	// template is the slice that holds templateSpec.
	template     string
	templateSpec *v1alpha1.WorkflowSpec
	// libraries has the slice that holds each library, by its digest.
	libraries map[string]string
}

type taskChunk struct {
	// bytes and sum are the size and the hash of the chunk's tasks in JSON. name is the slice that holds them, and is
	// empty if they are in the status.
	bytes   int
	sum     [sha256.Size]byte
	name    string
	outputs []outputSlice
}

// SaveRequest says what to write.
type SaveRequest struct {
	// Owner must have the resourceVersion that the write is conditional on.
	Owner *metav1.ObjectMeta
	State State
	// Changed has the indexes of the tasks that differ from the stored ones. If Relisted is true, any task may differ.
	Changed  sets.Set[int]
	Relisted bool
	// Room is how many bytes the Workflow has for its status, or 0 if all its tasks must stay in the status.
	Room int
}

type slicePacker struct {
	PendingWrite
	SaveRequest
	old *SliceLayout
}

// Pack returns what to write, given the layout of what is stored. It takes time only for the chunks that have changed.
func (l *SliceLayout) Pack(req SaveRequest) *PendingWrite {
	p := &slicePacker{PendingWrite: PendingWrite{status: req.State.Status, Layout: SliceLayout{current: true}}, SaveRequest: req, old: l}
	p.whole = p.Relisted || !l.current
	inline := len(p.status.Tasks)
	if p.Room > 0 {
		p.packTemplate()
		p.packLibraries()
		p.packChunks()
		inline = min(inline, p.Layout.inlineChunks*tasksPerChunk)
	}
	// If most tasks have changed, the API server applies the whole list faster than one operation for each task.
	p.status.Tasks, p.whole = nil, p.whole || p.Layout.inlineChunks != l.inlineChunks || (len(p.Changed) > inline/2 && inline > tasksPerChunk)
	if p.whole {
		p.status.Tasks = withoutLargeOutputs(p.State.Status.Tasks[:inline])
		return &p.PendingWrite
	}
	p.replaced = map[int]v1alpha1.TaskStatus{}
	for i := range p.Changed {
		if i < inline {
			p.replaced[i] = withoutLargeOutputs(p.State.Status.Tasks[i : i+1])[0]
		}
	}
	return &p.PendingWrite
}

func (p *slicePacker) packTemplate() {
	if spec := p.State.Template; spec != nil {
		if p.Layout.template, p.Layout.templateSpec = p.old.template, spec; p.old.templateSpec != spec {
			p.Layout.template = p.addSlice(sliceContent{Template: spec}.json())
		}
		p.status.Slices = []string{p.Layout.template}
	}
}

func (p *slicePacker) tasksOfChunk(chunk int) []v1alpha1.TaskStatus {
	tasks := p.State.Status.Tasks
	return tasks[chunk*tasksPerChunk : min((chunk+1)*tasksPerChunk, len(tasks))]
}

func (p *slicePacker) jsonOfChunk(chunk int) []byte {
	return sliceContent{Tasks: withoutLargeOutputs(p.tasksOfChunk(chunk))}.json()
}

func (p *slicePacker) packChunks() {
	chunks, changed := make([]taskChunk, (len(p.State.Status.Tasks)+tasksPerChunk-1)/tasksPerChunk), sets.New[int]()
	for i := range p.Changed {
		changed.Insert(i / tasksPerChunk)
	}
	// The number of chunks also differs if the last write kept all tasks in the status.
	p.whole = p.whole || len(chunks) != len(p.old.chunks)
	stored := p.old.indexReusableSlices(p.whole, changed)
	// A run with this many tasks cannot fit in its status. Knowing that early spares keeping all their JSON in memory.
	const minTaskBytes = 40
	tooMany, raw := len(p.State.Status.Tasks)*minTaskBytes > p.Room, map[int][]byte{}
	for c := range chunks {
		if !p.whole && !changed.Has(c) {
			chunks[c] = p.old.chunks[c]
			continue
		}
		raw[c] = p.jsonOfChunk(c)
		sum := sha256.Sum256(raw[c])
		chunks[c] = taskChunk{bytes: len(raw[c]), sum: sum, name: stored.tasks[sum], outputs: p.packOutputs(p.tasksOfChunk(c), stored.outputs)}
		if tooMany && c > 0 {
			p.storeChunkInSlice(&chunks[c], raw[c])
			delete(raw, c)
		}
	}
	p.Layout.chunks, p.Layout.inlineChunks = chunks, p.countInlineChunks(chunks)
	for c := range chunks {
		if c < p.Layout.inlineChunks {
			chunks[c].name = ""
		} else if chunks[c].name == "" {
			if raw[c] == nil {
				raw[c] = p.jsonOfChunk(c)
			}
			p.storeChunkInSlice(&chunks[c], raw[c])
		}
		if chunks[c].name != "" {
			p.status.Slices = append(p.status.Slices, chunks[c].name)
		}
		for _, slice := range chunks[c].outputs {
			p.status.Slices = append(p.status.Slices, slice.name)
		}
	}
}

func (p *slicePacker) storeChunkInSlice(c *taskChunk, raw []byte) {
	if c.name == "" {
		c.name = p.addSlice(raw)
	}
}

// countInlineChunks returns how many chunks of tasks stay in the status. If they do not all fit, then only the first chunk
// stays, or none.
func (p *slicePacker) countInlineChunks(chunks []taskChunk) int {
	const nameBytes = 48
	bare := p.status
	bare.Tasks = nil
	raw, _ := json.Marshal(bare) // It was decoded from JSON.
	others, tasks := len(raw), 0
	for _, c := range chunks {
		others, tasks = others+len(c.outputs)*nameBytes, tasks+c.bytes
	}
	// A run that has overflowed stays in slices until it is well under the limit. Switching back and forth would rewrite
	// every task each time.
	overflowed := p.old.current && p.old.inlineChunks < len(p.old.chunks) && !p.status.Phase.Finished() && others+tasks > p.Room*9/10
	switch {
	case others+tasks <= p.Room && !overflowed:
		return len(chunks)
	case len(chunks) > 0 && others+len(chunks)*nameBytes+chunks[0].bytes <= p.Room/2:
		return 1
	}
	return 0
}

// reusableSliceIndex indexes the slices that can be reused: slices of tasks by their hash, and slices of outputs by their first
// output.
type reusableSliceIndex struct {
	tasks   map[[sha256.Size]byte]string
	outputs map[outputKey]outputSlice
}

func (l *SliceLayout) indexReusableSlices(all bool, changed sets.Set[int]) reusableSliceIndex {
	stored := reusableSliceIndex{map[[sha256.Size]byte]string{}, map[outputKey]outputSlice{}}
	for i, c := range l.chunks {
		if !all && !changed.Has(i) {
			continue
		}
		stored.tasks[c.sum] = c.name
		for _, slice := range c.outputs {
			stored.outputs[slice.keys[0]] = slice
		}
	}
	return stored
}

// addSlice adds a slice, and returns its name.
func (p *slicePacker) addSlice(raw []byte) string {
	slice := ownedSlice(p.Owner, raw)
	p.Create = append(p.Create, slice)
	return slice.Name
}

// ownedSlice returns a slice whose name depends on its content and on the owner's resourceVersion. A write that is retried
// gives the slice the same name, and no later write does. So a slow deletion can never remove a slice that is in use.
func ownedSlice(owner *metav1.ObjectMeta, raw []byte) *v1alpha1.WorkflowSlice {
	data := compress(raw)
	return &v1alpha1.WorkflowSlice{Data: data, ObjectMeta: metav1.ObjectMeta{
		Namespace: owner.Namespace, Name: sliceName(owner.Name, string(owner.UID)+"/"+owner.ResourceVersion+"/"+data),
		Labels:          map[string]string{v1alpha1.LabelWorkflow: naming.LabelValue(owner.Name)},
		OwnerReferences: []metav1.OwnerReference{*metav1.NewControllerRef(owner, v1alpha1.GroupVersion.WithKind(v1alpha1.WorkflowKind))},
	}}
}

func sliceName(workflow, identity string) string {
	const longestPrefix = 24
	sum := sha256.Sum256([]byte(identity))
	return fmt.Sprintf("%s-%x", strings.TrimRight(workflow[:min(len(workflow), longestPrefix)], "-."), sum[:10])
}
