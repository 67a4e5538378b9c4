package manifest

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// JSON returns the document as kubectl would send it, without its status. It also returns the mistakes that the conversion
// would hide, such as a repeated key.
func (d *Document) JSON() ([]byte, []Diagnostic) {
	// A document with no kind is a file of parameters.
	c := &jsonConverter{file: d.File.Name, allValues: d.Kind == ""}
	c.writeNode(d.root)
	return c.out, c.diagnostics
}

type jsonConverter struct {
	file        string
	out         []byte
	path        []pathElement
	diagnostics []Diagnostic
	// allValues is true if every field of the document takes any JSON value, as in a file of parameters.
	allValues bool
}

// pathElement is one element of a field path: a key if index is negative, and otherwise an index.
type pathElement struct {
	key   string
	index int
}

func (c *jsonConverter) addDiagnostic(at *yaml.Node, warning bool, message string) {
	var field strings.Builder
	for _, s := range c.path {
		if s.index >= 0 {
			fmt.Fprintf(&field, "[%d]", s.index)
		} else {
			field.WriteString("." + s.key)
		}
	}
	c.diagnostics = append(c.diagnostics, Diagnostic{
		File: c.file, Line: at.Line, Field: strings.TrimPrefix(field.String(), "."), Message: message, Warning: warning,
	})
}

func (c *jsonConverter) writeNode(node *yaml.Node) {
	switch node = resolveAlias(node); node.Kind {
	case yaml.MappingNode:
		c.writeMapping(node)
	case yaml.SequenceNode:
		c.out = append(c.out, '[')
		for i, item := range node.Content {
			if i > 0 {
				c.out = append(c.out, ',')
			}
			c.path = append(c.path, pathElement{index: i})
			c.writeNode(item)
			c.path = c.path[:len(c.path)-1]
		}
		c.out = append(c.out, ']')
	default:
		c.writeScalar(node)
	}
}

func (c *jsonConverter) writeMapping(node *yaml.Node) {
	c.out = append(c.out, '{')
	start := len(c.out)
	winners := map[string]mapEntry{}
	for _, p := range slices.Backward(mapEntries(node)) {
		key := jsonKeyOf(p.key)
		c.path = append(c.path, pathElement{key: key, index: -1})
		switch winner, lost := winners[key]; {
		case isMergeKey(p.key) || p.key.Kind != yaml.ScalarNode:
			c.addDiagnostic(p.key, false, "a key must be a plain value, and << must be given a map")
		case lost && !p.merged && !winner.merged:
			c.addDiagnostic(winner.key, false, fmt.Sprintf("repeated key, first given on line %d; remove one", p.key.Line))
		case lost && !p.merged:
			c.addDiagnostic(p.key, true, "kubectl lets the << below override this key; move the << to the top of the map")
		case lost || (len(c.path) == 1 && key == "status"):
		default:
			if len(c.out) > start {
				c.out = append(c.out, ',')
			}
			winners[key] = p
			c.out = append(appendJSONString(c.out, key), ':')
			c.writeNode(p.value)
		}
		c.path = c.path[:len(c.path)-1]
	}
	c.out = append(c.out, '}')
}

func jsonKeyOf(key *yaml.Node) string {
	if value, isBool := yaml11Bools[key.Value]; isBool && key.Style == 0 {
		return strconv.FormatBool(value)
	}
	return key.Value
}

func (c *jsonConverter) writeScalar(node *yaml.Node) {
	if value, isBool := yaml11Bools[node.Value]; isBool && node.Style == 0 {
		c.out = strconv.AppendBool(c.out, value)
		return
	}
	if tag := node.ShortTag(); tag == "!!str" || tag == "!!timestamp" {
		c.out = appendJSONString(c.out, node.Value)
		return
	}
	var value any
	raw, err := []byte(nil), node.Decode(&value)
	if err == nil {
		raw, err = json.Marshal(value)
	}
	if err != nil {
		c.addDiagnostic(node, false, "JSON has no such value; put it in quotes")
		raw = appendJSONString(nil, node.Value)
	} else if c.inFreeFormField() && isNumberStoredDifferently(node.Value, string(raw)) {
		c.addDiagnostic(node, true, fmt.Sprintf("%s is read as the number %s; put it in quotes if its spelling matters, or write %[2]s", node.Value, raw))
	}
	c.out = append(c.out, raw...)
}

// inFreeFormField reports whether the converter is in a field that takes any JSON, and that tasks can read as text.
func (c *jsonConverter) inFreeFormField() bool {
	return c.allValues || slices.ContainsFunc(c.path, func(s pathElement) bool {
		return s.key == "parameters" || s.key == "forEach" || s.key == "inputs" || s.key == "outputs"
	})
}

// isNumberStoredDifferently reports whether a number is stored with other digits than it was written with, as 1.10 is stored as 1.1. It
// is false for a number with an exponent, such as 1e-5, since people write quantities in that way, and not versions or
// names.
func isNumberStoredDifferently(written, stored string) bool {
	_, err := strconv.ParseFloat(stored, 64)
	isQuantity := strings.ContainsAny(written, "eE") && !strings.HasPrefix(written, "0x")
	return err == nil && written != stored && !isQuantity && !strings.Contains(stored, "e-")
}

func appendJSONString(out []byte, s string) []byte {
	if !strings.ContainsFunc(s, func(r rune) bool { return r < ' ' || r == '"' || r == '\\' }) {
		return append(append(append(out, '"'), s...), '"')
	}
	quoted, _ := json.Marshal(s) // Any string encodes.
	return append(out, quoted...)
}
