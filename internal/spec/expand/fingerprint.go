package expand

import (
	"slices"
	"strconv"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
)

// parentsOf returns the fingerprints that a node's own covers, and whether they have changed.
func (t *tree) parentsOf(n *node) (parents []string, changed bool) {
	count := 0
	// Mostly nothing has changed, and then nothing is allocated.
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
		add(t.ending)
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

// fingerprints returns a node's seed and, unless that follows from the nodes inside, its fingerprint.
func (t *tree) fingerprints(n *node) (seed, fingerprint string) {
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
	return seed, dag.Hash(t.settings.RunID, n.name, strconv.Itoa(int(n.kind)), seed)
}

// awaitsFingerprint is false for a part that is skipped after a failure beside it. That may never get
// one, and what follows an allowed failure cannot wait for it.
func (s *scope) awaitsFingerprint(part *node) bool {
	return part.fingerprint == "" && (part.phase != v1alpha1.TaskSkipped || s.gate == ParentFailed)
}

// fingerprint covers all inside a fan-out or a graph.
func (s *scope) fingerprint() string {
	prints := make([]string, len(s.nodes))
	for i, part := range s.nodes {
		prints[i] = part.fingerprint
	}
	slices.Sort(prints)
	return dag.Hash(prints...)
}
