package manifest

import (
	"slices"

	"go.yaml.in/yaml/v3"
)

type mapEntry struct {
	key, value *yaml.Node
	// merged is true if the entry comes from another map, through YAML's merge key (<<).
	merged bool
}

func resolveAlias(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

func isMergeKey(key *yaml.Node) bool { return key.Tag == "!!merge" }

// mapEntries returns a YAML map's entries in the order in which kubectl sets them, so of several entries with one key the last
// wins. That order differs from the YAML standard in one way: a merge key (<<) overrides the keys above it.
func mapEntries(node *yaml.Node) []mapEntry {
	if node.Kind != yaml.MappingNode {
		return nil
	}
	all := make([]mapEntry, 0, len(node.Content)/2)
	for i := 0; i+1 < len(node.Content); i += 2 {
		key, value := resolveAlias(node.Content[i]), node.Content[i+1]
		if !isMergeKey(key) {
			all = append(all, mapEntry{key: key, value: value})
			continue
		}
		sources := []*yaml.Node{value}
		if resolveAlias(value).Kind == yaml.SequenceNode {
			sources = resolveAlias(value).Content
		}
		for _, source := range slices.Backward(sources) {
			if resolveAlias(source).Kind != yaml.MappingNode {
				all = append(all, mapEntry{key: key, value: source})
			}
			for _, p := range mapEntries(resolveAlias(source)) {
				all = append(all, mapEntry{key: p.key, value: p.value, merged: true})
			}
		}
	}
	return all
}

func lookupEntry(node *yaml.Node, key string) (mapEntry, bool) {
	for _, p := range slices.Backward(mapEntries(node)) {
		if p.key.Value == key {
			return p, true
		}
	}
	return mapEntry{}, false
}

// mapValueForKey returns a map's value for a key, or nil.
func mapValueForKey(node *yaml.Node, key string) *yaml.Node {
	if p, ok := lookupEntry(node, key); ok {
		return resolveAlias(p.value)
	}
	return nil
}

func scalarValue(node *yaml.Node) string {
	if node == nil {
		return ""
	}
	return node.Value
}

// yaml11Bools are the words that YAML 1.1, and so kubectl, reads as booleans unless they are quoted.
var yaml11Bools = map[string]bool{
	"y": true, "Y": true, "yes": true, "Yes": true, "YES": true, "on": true, "On": true, "ON": true,
	"n": false, "N": false, "no": false, "No": false, "NO": false, "off": false, "Off": false, "OFF": false,
}
