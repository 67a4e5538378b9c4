package estimate

import (
	"slices"
	"time"

	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/planning/history"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/placement"
)

// taskSize returns the size field of task i, or else the bytes that the task consumes. It is 0 while that is not known.
func (e *Estimates) taskSize(i int) (bytes int64) {
	task := &e.graph.Tasks[i]
	if task.Spec.Size != nil {
		return task.Size
	}
	for _, consumption := range task.Consumes {
		for _, file := range consumption.Files {
			whole := e.bytesOf(file.FileRef)
			// Only the store knows the size of a subPath, so the tasks that read one are assumed to share the file
			// equally.
			if consumption.SubPath != "" {
				whole /= e.countSubPathReaders(file.FileRef)
			}
			bytes += whole
		}
	}
	return bytes
}

func (e *Estimates) bytesOf(file dag.FileRef) int64 {
	if i, listed := e.graph.Index(file.Task); listed && e.statuses != nil {
		for _, stored := range ptr.Deref(e.statuses[i].Files, nil) {
			if stored.Name == file.Name {
				return stored.Bytes
			}
		}
	}
	return 0
}

func (e *Estimates) countSubPathReaders(file dag.FileRef) int64 {
	if e.subPathReaders == nil {
		e.subPathReaders = map[[2]string]int64{}
		for i := range e.graph.TaskNodesListedInStatus() {
			for _, consumption := range e.graph.Tasks[i].Consumes {
				for _, other := range consumption.Files {
					if consumption.SubPath != "" {
						e.subPathReaders[[2]string{other.Task, other.Name}]++
					}
				}
			}
		}
	}
	return max(e.subPathReaders[[2]string{file.Task, file.Name}], 1)
}

// TransferTime returns how long so many bytes take to reach the other pool's store. It is 0 until a transfer has been measured.
func (e *Estimates) TransferTime(bytes int64, from placement.Pool) time.Duration {
	if !e.graph.Learns || e.graph.Stores[placement.A].ID == e.graph.Stores[placement.B].ID {
		return 0
	}
	for _, direction := range []placement.Pool{from, from.Other()} {
		if s := e.samplesWithFreshModel(history.SampleListKey{Subject: history.Transfer, Pool: direction}); s.model.HasSamples() {
			return s.durationAt(max(bytes, 1), history.WithBytes)
		}
	}
	return 0
}

// edgesWithTransferDelays returns the graph's edges. Where files cross an edge, its delay is at least the time that their transfer takes.
func (e *Estimates) edgesWithTransferDelays() []placement.Edge {
	g := e.graph
	if e.TransferTime(1, placement.A) == 0 {
		return g.Edges
	}
	edges := slices.Clone(g.Edges)
	for i := range edges {
		edge := &edges[i]
		if !e.carriesFiles(edge) {
			continue
		}
		bytes := e.measurementsOfTask(g.Nodes[edge.From].Entry).latestProducedBytes()
		if edge.From < len(g.TaskNodesListedInStatus()) && e.statuses != nil && e.statuses[edge.From].Phase == v1alpha1.TaskSucceeded {
			bytes = bytesProducedBy(&e.statuses[edge.From])
		}
		for pool := range placement.Pool(2) {
			edge.Delay[pool] = max(edge.Delay[pool], int64(e.TransferTime(bytes, pool)))
		}
	}
	return edges
}

// carriesFiles reports whether an edge's child reads a file of its parent. A child whose values are not known yet is
// assumed to.
func (e *Estimates) carriesFiles(edge *placement.Edge) bool {
	parent, child := &e.graph.Tasks[edge.From], &e.graph.Tasks[edge.To]
	if len(parent.Spec.Produces) == 0 || len(child.Spec.Consumes) == 0 {
		return false
	}
	return slices.ContainsFunc(child.Consumes, func(c dag.ConsumesEntry) bool {
		return (c.URL == "" && c.Text == nil && len(c.Files) == 0) || slices.ContainsFunc(c.Files, func(f dag.ConsumedFile) bool { return f.Task == parent.Name })
	})
}
