package manifest

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"sort"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Document is one Kubernetes object in a file.
type Document struct {
	File             *File
	APIVersion, Kind string
	root             *yaml.Node
}

// Documents returns the objects in the file, including the items of any List. It skips documents that are not maps.
func (f *File) Documents() ([]*Document, error) {
	roots, err := f.parse()
	if err != nil {
		return nil, err
	}
	m := aliasExpandedSizeCounter{anchors: map[*yaml.Node]aliasExpandedSize{}}
	total := aliasExpandedSize{}
	var docs []*Document
	for _, root := range roots {
		size, err := m.measure(root, 0)
		if total.add(size); err == nil && total.tooLarge() {
			err = errTooLarge
		}
		if err != nil {
			return nil, fmt.Errorf("%s:%d: %w", f.Name, m.line, err)
		}
		docs = f.appendDocumentsFromNode(docs, root, &Document{})
	}
	return docs, nil
}

func (f *File) appendDocumentsFromNode(docs []*Document, node *yaml.Node, list *Document) []*Document {
	if node = resolveAlias(node); node.Kind != yaml.MappingNode {
		return docs
	}
	doc := &Document{File: f, root: node, APIVersion: scalarValue(mapValueForKey(node, "apiVersion")), Kind: scalarValue(mapValueForKey(node, "kind"))}
	// The items of a list such as a WorkflowList may leave out their kind, which then follows from the list's kind.
	if doc.Kind == "" && doc.APIVersion == "" && list.Kind != "" {
		doc.APIVersion, doc.Kind = list.APIVersion, strings.TrimSuffix(list.Kind, "List")
	}
	items := mapValueForKey(node, "items")
	if items == nil || items.Kind != yaml.SequenceNode || !strings.HasSuffix(doc.Kind, "List") {
		return append(docs, doc)
	}
	for _, item := range items.Content {
		docs = f.appendDocumentsFromNode(docs, item, doc)
	}
	return docs
}

var yamlError = regexp.MustCompile(`^yaml: (?:line (\d+): )?(.*)$`)

func (f *File) parse() ([]*yaml.Node, error) {
	if roots, ok := parseJSON(f.Text); ok {
		return roots, nil
	}
	// The YAML parser cannot be stopped part way, and allocates memory for each entry of a list or a map. Every entry
	// follows one of the punctuation marks below, so counting those marks bounds that memory.
	entries := 0
	for _, mark := range []string{",", ":", "- ", "-\n", "-\r", "-\t", "? ", "?\n", "[", "{"} {
		entries += strings.Count(f.Text, mark)
	}
	if entries > maxYAMLEntries {
		return nil, fmt.Errorf("%s: %w", f.Name, errTooLarge)
	}
	roots, err := parseYAML(f.Text)
	if err != nil {
		return nil, f.syntaxError(err)
	}
	return roots, nil
}

func parseYAML(text string) ([]*yaml.Node, error) {
	var roots []*yaml.Node
	// Files joined with cat can have a byte-order mark at the head of each.
	for decoder := yaml.NewDecoder(strings.NewReader(strings.ReplaceAll(text, "\n\ufeff", "\n"))); ; {
		var document yaml.Node
		err := decoder.Decode(&document)
		if errors.Is(err, io.EOF) {
			return roots, nil
		}
		if err != nil {
			return nil, err
		}
		roots = append(roots, document.Content...)
	}
}

func (f *File) syntaxError(err error) error {
	match := yamlError.FindStringSubmatch(err.Error())
	if match == nil {
		return fmt.Errorf("%s: %w", f.Name, err)
	}
	line, _ := strconv.Atoi(match[1]) // The parser gives no line number for an error on line 1.
	diagnostic, unquoted := match[2], f.lineWithUnquotedExpression(err, line)
	switch {
	case strings.Contains(diagnostic, "max depth"):
		return fmt.Errorf("%s:%d: %w", f.Name, max(line, 1), errTooDeep)
	case unquoted > 0:
		line, diagnostic = unquoted, diagnostic+`; an expression needs quotes around it if it has a colon, or stands in [ ] or { }, as in '${{ {"a": 1} }}'`
	// For these two errors the parser reports the line where the block began, and not the line of the mistake.
	case diagnostic == "did not find expected key" || diagnostic == "did not find expected '-' indicator":
		line, diagnostic = f.firstLineCausingError(err, line), diagnostic+"; check the indentation"
	case strings.Contains(diagnostic, "cannot start any token") && strings.Contains(f.Text, "\t"):
		diagnostic += "; indent with spaces, not tabs"
	}
	return fmt.Errorf("%s:%d: not valid YAML or JSON: %s", f.Name, max(line, 1), diagnostic)
}

var unquotedExpression = regexp.MustCompile(`(^|[:,\[-])\s*[^\s"':,\[]*\$\{\{`)

// lineWithUnquotedExpression returns the line that causes a syntax error, if that line has an expression without quotes.
// Otherwise it returns 0.
func (f *File) lineWithUnquotedExpression(err error, reportedLine int) int {
	if !strings.Contains(f.Text, "${{") {
		return 0
	}
	lines := strings.Split(f.Text, "\n")
	for _, line := range []int{f.firstLineCausingError(err, reportedLine), max(reportedLine, 1)} {
		if line >= 1 && line <= len(lines) && unquotedExpression.MatchString(lines[line-1]) {
			return line
		}
	}
	return 0
}

// firstLineCausingError finds the line that causes a syntax error, by a binary search over prefixes of the file.
func (f *File) firstLineCausingError(err error, fallbackLine int) int {
	const largest = 1 << 20
	if len(f.Text) > largest {
		return fallbackLine
	}
	lines := strings.SplitAfter(f.Text, "\n")
	return sort.Search(len(lines), func(n int) bool {
		_, found := parseYAML(strings.Join(lines[:n], ""))
		return found != nil && found.Error() == err.Error()
	})
}

// LineOfField returns the line of the field at a path such as spec.tasks[2].name. If the field is missing, it returns the line of
// the nearest enclosing field.
func (d *Document) LineOfField(path string) int {
	key, _, _ := d.findNode(path)
	return key.Line
}

// CommentsOnField returns the comments above and beside the field or the list item at a path, or above the document for "".
func (d *Document) CommentsOnField(path string) string {
	key, value, exact := d.findNode(path)
	if !exact {
		return ""
	}
	nodes := []*yaml.Node{key, value}
	if key == value && value.Kind == yaml.MappingNode {
		// The parser attaches the comment of a map in a list to the map's first entry.
		nodes = append([]*yaml.Node{value}, value.Content[:min(len(value.Content), 2)]...)
	}
	var comments []string
	for _, node := range slices.Compact(nodes) {
		comments = append(comments, node.HeadComment, node.LineComment)
	}
	return strings.Join(slices.DeleteFunc(comments, func(comment string) bool { return comment == "" }), "\n")
}

// findNode returns the YAML node at a field path, and the YAML node of its key. For a list item, both are the item. If the path
// does not exist, it returns the nearest enclosing field, and exact is false.
func (d *Document) findNode(path string) (key, node *yaml.Node, exact bool) {
	key, node = d.root, d.root
	for path != "" {
		var step string
		if rest, bracketed := strings.CutPrefix(path, "["); bracketed {
			step, path, _ = strings.Cut(rest, "]")
		} else if end := strings.IndexAny(path, ".["); end >= 0 {
			step, path = path[:end], path[end:]
		} else {
			step, path = path, ""
		}
		path = strings.TrimPrefix(path, ".")
		if i, err := strconv.Atoi(step); err == nil && node.Kind == yaml.SequenceNode && i >= 0 && i < len(node.Content) {
			node, key = resolveAlias(node.Content[i]), node.Content[i]
		} else if p, ok := lookupEntry(node, step); ok {
			node, key = resolveAlias(p.value), p.key
		} else {
			return key, node, false
		}
	}
	return key, node, true
}
