package expand

import (
	"slices"
	"strconv"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
)

// parentFingerprints returns the fingerprints that go into a task's own fingerprint, and whether they have changed since the
// task was last brought up to date.
func (t *taskTree) parentFingerprints(n *taskNode) (parents []string, changed bool) {
	count := 0
	// add compares each fingerprint with the stored list, and copies the list only once one differs. Usually none does.
	add := func(fingerprint string) {
		if !changed && (count >= len(n.parents) || n.parents[count] != fingerprint) {
			parents, changed = slices.Clone(n.parents[:count]), true
		}
		if count++; changed {
			parents = append(parents, fingerprint)
		}
	}
	if owner := n.in.owner; owner != nil {
		add(owner.seed)
	} else if n.in.finally {
		add(t.mainResultsHash)
	}
	if n.item == nil {
		for _, def := range n.def.upstream {
			add(n.at.nodes[def.index].fingerprint)
		}
	}
	if !changed {
		parents = n.parents
	}
	return parents, changed
}

// computeFingerprint returns a task's fingerprint, and seed: a hash of its parents' fingerprints, which goes into the
// fingerprints of the tasks inside a fan-out or a graph. For a fan-out or a graph whose inner tasks are known, fingerprint is
// empty, because it is computed from those tasks.
func (t *taskTree) computeFingerprint(n *taskNode) (seed, fingerprint string) {
	if n.pending || t.forDisplay || slices.Contains(n.parents, "") {
		return "", ""
	}
	parents := slices.Clone(n.parents)
	if n.kind == Pod {
		return "", n.task.Fingerprint(t.settings.RunID, parents)
	}
	slices.Sort(parents)
	seed = dag.Hash(parents...)
	if n.kind == expanded {
		return seed, ""
	}
	// An answer holds only for the question that was put.
	if n.kind == Approval {
		return seed, dag.Hash(t.settings.RunID, n.name, questionOf(n.task.Spec.Approval), seed)
	}
	return seed, dag.Hash(t.settings.RunID, n.name, strconv.Itoa(int(n.kind)), seed)
}

// awaitsFingerprintOf reports whether the fingerprint of a fan-out or a graph must wait for that of one task inside it. There is
// no wait for a task that was skipped because a sibling failed. Such a task may never get a fingerprint, and the tasks after
// an allowed failure must still run.
func (s *siblingTaskGroup) awaitsFingerprintOf(inner *taskNode) bool {
	return inner.fingerprint == "" && (inner.phase != v1alpha1.TaskSkipped || s.gate == ParentFailed)
}

// fingerprint returns a hash of the fingerprints of all items of a fan-out, or of all tasks of a graph.
func (s *siblingTaskGroup) fingerprint() string {
	fingerprints := make([]string, len(s.nodes))
	for i, part := range s.nodes {
		fingerprints[i] = part.fingerprint
	}
	slices.Sort(fingerprints)
	return dag.Hash(fingerprints...)
}
