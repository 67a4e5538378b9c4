package manifest

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
	"k8s.io/apimachinery/pkg/api/equality"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// GuessedDurationComment is a YAML comment that marks a duration as a guess in some imported files. FileTextWithDurations removes the comment
// from the tasks that have been measured.
const GuessedDurationComment = "# placeholder: measure it with `duopool profile`"

// FileTextWithDurations returns the text of the Workflow's file, with the measured durations written into their tasks. measured is
// keyed by task name, and a pool that it gives no duration keeps the old one. Only the text of the durations is replaced,
// so that nothing else changes, not even the layout.
func (w *Workflow) FileTextWithDurations(measured map[string]v1alpha1.PoolDurations) (string, error) {
	want := w.Workflow(CheckOptions{}).Object.Spec
	e := newEditor(w.File.Text)
	nodes := mapValueForKey(mapValueForKey(w.root, "spec"), "tasks").Content
	for i := range want.Tasks {
		task := &want.Tasks[i]
		old := task.Duration
		change, isMeasured := measured[task.Name]
		task.Duration = v1alpha1.PoolDurations{A: cmp.Or(change.A, old.A), B: cmp.Or(change.B, old.B)}
		e.setDuration(resolveAlias(nodes[i]), old, task.Duration, isMeasured)
	}
	edited := e.editedText()

	// YAML anchors can make an edit of one value change any other, so the only sure check is to parse the edited text.
	before, _ := w.File.Documents() // The file has already been parsed without an error.
	after, err := (&File{Name: w.File.Name, Text: edited}).Documents()
	index := slices.IndexFunc(before, func(d *Document) bool { return d.root.Line == w.root.Line && d.root.Column == w.root.Column })
	if err != nil || len(after) != len(before) || !equality.Semantic.DeepEqual(after[index].Workflow(CheckOptions{}).Object.Spec, want) {
		return "", fmt.Errorf("%s: the durations cannot be changed without changing something else; write each as `duration: {a: 1m}`, with no anchor", w.File.Name)
	}
	return edited, nil
}

type textEdit struct {
	from, to int
	text     string
}

type yamlEditor struct {
	text       string
	lineStarts []int
	ascii      bool
	splices    []textEdit
	// changed holds the YAML nodes that have been edited. A YAML alias of such a node no longer has its original value.
	changed map[*yaml.Node]bool
}

func newEditor(text string) *yamlEditor {
	e := &yamlEditor{text: text, ascii: len(text) == utf8.RuneCountInString(text), changed: map[*yaml.Node]bool{}}
	offset := 0
	for line := range strings.Lines(text) {
		e.lineStarts = append(e.lineStarts, offset)
		offset += len(line)
	}
	return e
}

func (e *yamlEditor) setDuration(task *yaml.Node, old, want v1alpha1.PoolDurations, measured bool) {
	p, found := lookupEntry(task, "duration")
	quoted := len(task.Content) > 0 && task.Content[0].Style == yaml.DoubleQuotedStyle
	inherited := found && (p.merged || p.value.Kind == yaml.AliasNode)
	switch {
	case inherited && old == want && !e.changed[resolveAlias(p.value)]:
	case !found || p.merged:
		e.insertTaskField(task, quoteIf("duration", quoted)+": "+formatDurationsAsFlowMap(want, quoted))
	case inherited || len(p.value.Content) == 0:
		e.replace(p.value, formatDurationsAsFlowMap(want, quoted))
	default:
		for key, value := range map[string]v1alpha1.Duration{"a": want.A, "b": want.B} {
			if pool, ok := lookupEntry(p.value, key); ok && value != "" && (resolveAlias(pool.value).Value != string(value) || e.changed[resolveAlias(pool.value)]) {
				e.replace(pool.value, quoteIf(string(value), quoted && pool.value.Kind == yaml.AliasNode))
				e.changed[p.value], e.changed[pool.value] = true, true
			}
		}
	}
	if found && !p.merged && measured {
		start := e.byteOffsetOf(p.key)
		if at := strings.Index(e.text[start:e.lineEnd(start)], " "+GuessedDurationComment); at >= 0 {
			e.splices = append(e.splices, textEdit{from: start + at, to: start + at + len(" "+GuessedDurationComment)})
		}
	}
}

func quoteIf(s string, quoted bool) string {
	if quoted {
		return strconv.Quote(s)
	}
	return s
}

func formatDurationsAsFlowMap(d v1alpha1.PoolDurations, quoted bool) string {
	var parts []string
	for i, value := range []v1alpha1.Duration{d.A, d.B} {
		if value != "" {
			parts = append(parts, quoteIf("ab"[i:i+1], quoted)+": "+quoteIf(string(value), quoted))
		}
	}
	return "{" + strings.Join(parts, ", ") + "}"
}

func (e *yamlEditor) byteOffsetOf(node *yaml.Node) int {
	offset := e.lineStarts[min(node.Line, len(e.lineStarts))-1]
	if e.ascii {
		return min(offset+node.Column-1, len(e.text))
	}
	for range node.Column - 1 {
		_, size := utf8.DecodeRuneInString(e.text[offset:])
		offset += size
	}
	return offset
}

func (e *yamlEditor) lineEnd(offset int) int {
	if length := strings.IndexAny(e.text[offset:], "\r\n"); length >= 0 {
		return offset + length
	}
	return len(e.text)
}

// byteRangeOf returns the byte offsets in the file of a one-word YAML value, an alias or an empty map, without its anchor and
// quotes.
func (e *yamlEditor) byteRangeOf(node *yaml.Node) (from, to int) {
	from = e.byteOffsetOf(node)
	token := node.Value
	switch node.Kind {
	case yaml.AliasNode:
		token = "*" + token
	case yaml.MappingNode:
		token = "{}"
	}
	from = min(from+len(node.Anchor), len(e.text))
	from += max(strings.Index(e.text[from:], token), 0)
	return from, min(from+len(token), len(e.text))
}

func (e *yamlEditor) replace(node *yaml.Node, text string) {
	from, to := e.byteRangeOf(node)
	if from == to {
		text = " " + text // The value was left empty.
	}
	e.splices = append(e.splices, textEdit{from, to, text})
}

// insertTaskField inserts a key and its value into a task, after the task's name or its merge key (<<), whichever comes last.
func (e *yamlEditor) insertTaskField(task *yaml.Node, text string) {
	var key, value *yaml.Node
	for i := 0; i+1 < len(task.Content); i += 2 {
		if k := task.Content[i]; k.Value == "name" || isMergeKey(k) {
			key, value = k, task.Content[i+1]
		}
	}
	if key == nil {
		return
	}
	_, end := e.byteRangeOf(value)
	if task.Style&yaml.FlowStyle != 0 {
		if value.Style&(yaml.SingleQuotedStyle|yaml.DoubleQuotedStyle) != 0 {
			end = min(end+1, len(e.text))
		}
		e.splices = append(e.splices, textEdit{end, end, ", " + text})
		return
	}
	end = e.lineEnd(end)
	newline := "\n"
	if strings.HasPrefix(e.text[end:], "\r") {
		newline = "\r\n"
	}
	e.splices = append(e.splices, textEdit{end, end, newline + strings.Repeat(" ", key.Column-1) + text})
}

func (e *yamlEditor) editedText() string {
	slices.SortStableFunc(e.splices, func(a, b textEdit) int { return cmp.Compare(a.from, b.from) })
	var out strings.Builder
	done := 0
	for _, s := range e.splices {
		if s.from >= done {
			out.WriteString(e.text[done:s.from] + s.text)
			done = s.to
		}
	}
	return out.String() + e.text[done:]
}
