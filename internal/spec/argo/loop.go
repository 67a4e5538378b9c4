package argo

import (
	"bytes"
	"encoding/json"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/expr"
)

// loop is a step's withItems, withParam or withSequence.
type loop struct {
	list cel
	// items has the loop's items if the manifest lists them, and is otherwise nil. The strings in the items may hold
	// expressions.
	items []json.RawMessage
	// allText is true if every item is a string. plainFields is true if no entry of any item has a character that JSON
	// escapes.
	allText, plainFields, mayHoldMaps bool
	// format turns a sequence's number into its item.
	format func(cel) words
	// read is true once any field of the step has read {{item}}. filtered is true if the step's `when` has read it.
	read, filtered bool
	// untranslatable is true if the list could not be translated. One dummy item then stands for all items.
	lost bool
}

func (l *loop) value() *v1alpha1.Value {
	if l.items != nil {
		return jsonValue(l.items)
	}
	return jsonValue(l.list.template())
}

func (l *loop) isEmpty() cel {
	if l.items != nil {
		return map[bool]cel{true: always, false: never}[len(l.items) == 0]
	}
	return binary(celf(intKind, "size(§0)", l.list), "==", integer(0), boolKind)
}

// variable translates {{item}} or {{item.FIELD}}, as processItem does in Argo's workflow/controller/operator.go. An item
// that is a list or a map becomes compact JSON. A field of an item becomes JSON too, except that a string loses its quotes.
func (l *loop) variable(field string) words {
	l.read = true
	switch item := variable("item"); {
	case l.lost:
		return literal("{{item}}")
	case field == "" && l.format != nil:
		return l.format(item.as(intKind))
	case field == "" && l.allText:
		return valued(item.as(textKind))
	case field == "" && l.items != nil && !bytes.Contains(encode(l.items), []byte(`\u00`)):
		return valued(item)
	case field == "":
		return words{tagPart(item)}
	case l.plainFields:
		return valued(item.field(field, textKind))
	default:
		return valued(celf(textKind, "escapeJSON(§0)", item.field(field, dynamic)))
	}
}

// readLoop reads a step's loop. It returns nil if the step has no loop.
func (s *scope) readLoop(step object) *loop {
	items, param, sequence := step.pop("withItems"), step.pop("withParam"), step.pop("withSequence")
	switch {
	case len(s.items(items)) > 0:
		return s.literalLoop(items)
	case asText(param.raw) != "":
		text, err := s.words(asText(param.raw))
		if err != nil {
			s.loseIf(param, err)
			return &loop{list: listOf(integer(0)), lost: true}
		}
		list := celf(listKind, "argo.items(§0)", text.cel())
		if constant, ok := text.constant(); ok && !strings.Contains(constant, "{{") && keepsSpelling(constant, list) {
			param.raw = json.RawMessage(constant)
			return s.literalLoop(param)
		}
		// A value that is already a list is used directly, without converting it to JSON and back.
		if len(text) == 1 && text[0].list.source != "" {
			list = text[0].list
		}
		return &loop{list: list, mayHoldMaps: true}
	case sequence.raw != nil:
		return s.sequence(s.object(sequence))
	}
	return nil
}

// keepsSpelling reports whether the items of a JSON list have the same text after the list is stored in a spec. A spec
// turns 3.10 into 3.1, for example. itemsExpr is an expression that gives the items as Argo reads them.
func keepsSpelling(listJSON string, itemsExpr cel) bool {
	spelled, err := evaluate(itemsExpr)
	inSpec, _ := expr.FromSpec([]byte(listJSON)) // If this fails, so has the line above.
	if err != nil {
		return false
	}
	written, err := inSpec.Text()
	return err == nil && written == spelled
}

func (s *scope) literalLoop(list located) *loop {
	l := &loop{items: []json.RawMessage{}, allText: true, plainFields: true}
	var sources []cel
	for _, item := range s.items(list) {
		raw, asCEL := encode(item.raw), words{}
		l.items = append(l.items, mapStrings(raw, func(text string, isKey bool) string {
			w, err := s.words(text)
			if s.loseIf(item, err); isKey {
				return text
			}
			return w.asValue()
		}))
		// The list is also built as one CEL expression, which is needed if the task's forEach has to depend on a condition.
		for rest := raw; len(rest) > 0; {
			at := append(jsonString.FindIndex(rest), len(rest), len(rest))
			token, isKey := strings.CutSuffix(string(rest[at[0]:at[1]]), ":")
			if asCEL = append(asCEL, part{literal: string(rest[:at[0]])}); token != "" {
				w, _ := s.words(asText([]byte(token))) // Any error has been reported.
				asCEL = append(asCEL, part{literal: w.cel().source + map[bool]string{true: ":"}[isKey]})
			}
			rest = rest[at[1]:]
		}
		source, _ := asCEL.constant()
		sources, l.allText, l.mayHoldMaps = append(sources, variable(source)), l.allText && raw[0] == '"', l.mayHoldMaps || raw[0] == '{'
		var fields map[string]json.RawMessage
		_ = json.Unmarshal(item.raw, &fields) // An item need not be a map.
		for _, field := range fields {
			l.plainFields = l.plainFields && field[0] == '"' && !strings.ContainsAny(asText(field), "\"\\\n\t\r")
		}
	}
	l.list = listOf(sources...)
	return l
}

var sequenceFormat = regexp.MustCompile(`^([^%]*)%(0?)(\d?\d?)d([^%]*)$`)

// sequence translates withSequence as Argo's expandSequence does. It counts down if the end is below the start.
func (s *scope) sequence(o object) *loop {
	bound := func(key string) (value cel, n int, known bool) {
		at := o.pop(key)
		w := s.translate(at)
		constant, known := w.constant()
		n, err := strconv.Atoi(constant)
		if known && err != nil && at.raw != nil {
			s.fail(at, "must be a whole number")
		} else if !known {
			return celf(intKind, "int(§0)", w.cel()), 0, false
		}
		return integer(n), n, true
	}
	hasEnd, hasCount := o.has("end"), o.has("count")
	start, first, startKnown := bound("start")
	end, last, endKnown := bound("end")
	count, n, countKnown := bound("count")
	l, i := &loop{format: valued}, variable("i")
	switch {
	case hasEnd && startKnown && endKnown:
		count, n, countKnown = integer(max(last-first, first-last)+1), max(last-first, first-last)+1, true
		l.list = celf(listKind, "lists.range(§0).map(i, §1)", count, binary(start, map[bool]string{true: "+", false: "-"}[first <= last], i, intKind))
	case hasEnd:
		countKnown = false
		l.list = celf(listKind, "cel.bind(first, §0, cel.bind(last, §1, lists.range(math.abs(last - first) + 1).map(i, first <= last ? first + i : first - i)))", start, end)
	case !hasCount:
		s.fail(o.located, "give count or end")
	default:
		l.list = celf(listKind, "lists.range(§0).map(i, §1)", count, binary(start, "+", i, intKind))
	}
	if startKnown && first == 0 && (!hasEnd || (endKnown && last >= 0)) {
		l.list = celf(listKind, "lists.range(§0)", count)
	}
	if format, known := s.constant(o.at("format")); known && format != "" && format != "%d" {
		s.formatSequence(l, o.at("format"), format, map[bool]int{true: n, false: -1}[countKnown && startKnown])
	}
	o.pop("format")
	s.reportUnused(o)
	return l
}

// formatSequence applies a sequence's format. It writes a short list out in full, and otherwise pads each number at run
// time. count is negative if it is not known.
func (s *scope) formatSequence(l *loop, at located, format string, count int) {
	const longestWritten = 1000
	m := sequenceFormat.FindStringSubmatch(format)
	switch text, err := evaluate(l.list); {
	case m != nil && m[3] == "":
		l.format = func(n cel) words { return words{{literal: m[1]}, {value: n}, {literal: m[4]}} }
	case err == nil && count >= 0 && count <= longestWritten && len(format) < bytesPerWork && !strings.Contains(format, "*") && !longWidth.MatchString(format):
		var names []cel
		l.items, l.allText, l.format = []json.RawMessage{}, true, nil
		for _, n := range decode[[]int](s.importer, located{raw: []byte(text), source: at.source}) {
			l.items, names = append(l.items, encode(escapeMarkers(fmt.Sprintf(format, n)))), append(names, quoted(fmt.Sprintf(format, n)))
		}
		l.list = listOf(names...)
	case m != nil:
		width, _ := strconv.Atoi(m[3]) // The pattern admits only digits.
		padding := quoted(strings.Repeat(map[string]string{"0": "0", "": " "}[m[2]], width))
		l.format = func(n cel) words {
			return words{{literal: m[1]}, {value: celf(textKind, "§0.substring(math.least(size(string(§1)), §2))", padding, n, integer(width))}, {value: n}, {literal: m[4]}}
		}
	default:
		s.noteBehaviorChange(at, "this format does not carry over for a list that is long or not known before the run")
	}
}

var longWidth = regexp.MustCompile(`%\W*[\d.]*\d{3}`)
