package manifest

import (
	"encoding/json"
	"errors"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
)

// parseJSON reads a stream of JSON objects as YAML nodes, or returns false. The YAML parser is
// several times slower, and would refuse surrogate pairs and objects that follow one another.
func parseJSON(text string) ([]*yaml.Node, bool) {
	p := &jsonParser{text: text, line: 1, column: 1}
	var roots []*yaml.Node
	for decoder := json.NewDecoder(strings.NewReader(text)); p.skipToToken(); {
		// The standard library checks the syntax, so the parser below only has to find the tokens.
		if text[p.offset] != '{' || decoder.Decode(&json.RawMessage{}) != nil {
			return nil, false
		}
		if roots = append(roots, p.parseValue()); p.values > maxValues {
			return nil, false
		}
	}
	return roots, true
}

type jsonParser struct {
	text string
	// offset is the parser's position in text, in bytes. line and column are the same position, for error messages.
	offset, line, column int
	values               int
	// spare has unused YAML nodes, which are allocated in batches for speed.
	spare []yaml.Node
}

// skipToToken advances to the next token, and reports whether there is one.
func (p *jsonParser) skipToToken() bool {
	for ; p.offset < len(p.text); p.offset++ {
		switch p.text[p.offset] {
		case '\n':
			p.line, p.column = p.line+1, 1
		case ' ', '\t', '\r', ',', ':':
			p.column++
		default:
			return true
		}
	}
	return false
}

func (p *jsonParser) consumeBytes(length int) string {
	token := p.text[p.offset : p.offset+length]
	p.offset, p.column = p.offset+length, p.column+utf8.RuneCountInString(token)
	return token
}

func (p *jsonParser) parseValue() *yaml.Node {
	p.values++
	if len(p.spare) == 0 {
		p.spare = make([]yaml.Node, min(p.values, 1024))
	}
	node := &p.spare[0]
	p.spare, node.Kind, node.Line, node.Column = p.spare[1:], yaml.ScalarNode, p.line, p.column
	switch rest := p.text[p.offset:]; rest[0] {
	case '{', '[':
		node.Kind, node.Style = yaml.SequenceNode, yaml.FlowStyle
		if p.consumeBytes(1) == "{" {
			node.Kind = yaml.MappingNode
		}
		for p.skipToToken() && p.text[p.offset] != '}' && p.text[p.offset] != ']' {
			if p.values > maxValues {
				return node
			}
			node.Content = append(node.Content, p.parseValue())
		}
		p.consumeBytes(1)
	case '"':
		end := 1
		for ; rest[end] != '"'; end++ {
			if rest[end] == '\\' {
				end++
			}
		}
		quoted := p.consumeBytes(end + 1)
		node.Tag, node.Value, node.Style = "!!str", quoted[1:end], yaml.DoubleQuotedStyle
		if strings.Contains(quoted, `\`) {
			_ = json.Unmarshal([]byte(quoted), &node.Value) // parseJSON has checked the syntax.
		}
	default:
		node.Value = p.consumeBytes(strings.IndexAny(rest, " \t\r\n,]}"))
	}
	return node
}

// JSONToYAMLNode converts a JSON object to a YAML node in block style, for writing. A string stays quoted if kubectl would
// otherwise read it as something else, such as a boolean.
func JSONToYAMLNode(object []byte) (*yaml.Node, error) {
	roots, ok := parseJSON(string(object))
	if !ok || len(roots) != 1 {
		return nil, errors.New("not one JSON object")
	}
	useBlockStyle(roots[0])
	return roots[0], nil
}

func useBlockStyle(node *yaml.Node) {
	if _, ambiguous := yaml11Bools[node.Value]; !ambiguous && node.Value != "<<" && !strings.ContainsAny(node.Value, "\t\r") &&
		strings.TrimLeft(node.Value, " \n") == node.Value {
		node.Style = 0
	}
	for _, item := range node.Content {
		useBlockStyle(item)
	}
}
