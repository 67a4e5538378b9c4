package manifest

import (
	"fmt"

	"go.yaml.in/yaml/v3"
)

var errTooDeep = fmt.Errorf("nested deeper than the limit of %d levels", maxDepth)

// aliasExpandedSize is the size of a YAML node with its aliases expanded.
type aliasExpandedSize struct {
	values, bytes, depth int
}

func (e *aliasExpandedSize) add(other aliasExpandedSize) {
	e.values, e.bytes, e.depth = e.values+other.values, e.bytes+other.bytes, max(e.depth, other.depth)
}

func (e *aliasExpandedSize) tooLarge() bool { return e.values > maxValues || e.bytes > maxBytes }

// aliasExpandedSizeCounter computes the size that a YAML node would have with its aliases expanded, without expanding them, since a
// few lines of anchors can stand for gigabytes. Once a tree has been measured within the limits, other code may safely
// recurse on it.
type aliasExpandedSizeCounter struct {
	anchors map[*yaml.Node]aliasExpandedSize
	// line is the line number of the YAML node that was measured last, for error messages.
	line int
}

func (m *aliasExpandedSizeCounter) measure(node *yaml.Node, depth int) (aliasExpandedSize, error) {
	m.line = node.Line
	node = resolveAlias(node)
	size, known := m.anchors[node]
	// The limit on depth also ends the recursion on a YAML anchor that contains an alias of itself.
	if depth+size.depth > maxDepth {
		return size, errTooDeep
	}
	if known {
		return size, nil
	}
	size = aliasExpandedSize{values: 1, bytes: len(node.Value)}
	for _, item := range node.Content {
		inner, err := m.measure(item, depth+1)
		if err != nil {
			return size, err
		}
		inner.depth++
		if size.add(inner); size.tooLarge() {
			return size, errTooLarge
		}
	}
	if node.Anchor != "" {
		m.anchors[node] = size
	}
	return size, nil
}
