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

// stepLoop is the withItems, withParam or withSequence of an Argo step, which runs the step once for each item of a list.
type stepLoop struct {
	list celExpr
	// items has the loop's items if the manifest lists them, and is otherwise nil. The strings in the items may hold
	// expressions.
	items []json.RawMessage
	// allText is true if every item is a string. plainFields is true if each field of the items that are maps is a string with
	// no character that JSON escapes.
	allText, plainFields, mayHoldMaps bool
	// format turns a number of Argo's withSequence into the text of the item, as withSequence.format asks.
	format func(celExpr) translatedText
	// read is true once any field of the step has read {{item}}. filtered is true if the step's `when` has read it.
	read, filtered bool
	// untranslatable is true if the list could not be translated. One dummy item then stands for all items.
	untranslatable bool
}

func (l *stepLoop) forEachValue() *v1alpha1.Value {
	if l.items != nil {
		return jsonValue(l.items)
	}
	return jsonValue(l.list.asManifestExpression())
}

func (l *stepLoop) hasNoItemsCondition() celExpr {
	if l.items != nil {
		return map[bool]celExpr{true: always, false: never}[len(l.items) == 0]
	}
	return binaryExpr(celFromPattern(intKind, "size(§0)", l.list), "==", intLiteral(0), boolKind)
}

// translateItemVariable translates {{item}} or {{item.FIELD}}, as processItem does in Argo's workflow/controller/operator.go. An item
// that is a list or a map becomes compact JSON. A field of an item becomes JSON too, except that a string loses its quotes.
func (l *stepLoop) translateItemVariable(field string) translatedText {
	l.read = true
	switch item := variableExpr("item"); {
	case l.untranslatable:
		return literalText("{{item}}")
	case field == "" && l.format != nil:
		return l.format(item.withKind(intKind))
	case field == "" && l.allText:
		return translatedTextFromCEL(item.withKind(textKind))
	case field == "" && l.items != nil && !bytes.Contains(encodeJSON(l.items), []byte(`\u00`)):
		return translatedTextFromCEL(item)
	case field == "":
		return translatedText{formatAsArgoTagValue(item)}
	case l.plainFields:
		return translatedTextFromCEL(item.field(field, textKind))
	default:
		return translatedTextFromCEL(celFromPattern(textKind, "escapeJSON(§0)", item.field(field, dynamic)))
	}
}

// readLoop reads the withItems, withParam or withSequence of an Argo step. It returns nil if the step has none of them.
func (s *variableScope) readLoop(step jsonObject) *stepLoop {
	items, param, sequence := step.pop("withItems"), step.pop("withParam"), step.pop("withSequence")
	switch {
	case len(s.decodeList(items)) > 0:
		return s.readLiteralLoop(items)
	case unquotedJSONText(param.raw) != "":
		text, err := s.translateTags(unquotedJSONText(param.raw))
		if err != nil {
			s.warnOfErrorAsBehaviorChange(param, err)
			return &stepLoop{list: listLiteral(intLiteral(0)), untranslatable: true}
		}
		list := celFromPattern(listKind, "argo.items(§0)", text.toCEL())
		if constant, ok := text.asConstant(); ok && !strings.Contains(constant, "{{") && itemTextSurvivesSpecEncoding(constant, list) {
			param.raw = json.RawMessage(constant)
			return s.readLiteralLoop(param)
		}
		// A value that is already a list is used directly, without converting it to JSON and back.
		if len(text) == 1 && text[0].list.source != "" {
			list = text[0].list
		}
		return &stepLoop{list: list, mayHoldMaps: true}
	case sequence.raw != nil:
		return s.readSequenceLoop(s.decodeObject(sequence))
	}
	return nil
}

// itemTextSurvivesSpecEncoding reports whether the items of a JSON list have the same text after the list is stored in a spec. A spec
// turns 3.10 into 3.1, for example. itemsExpr is an expression that gives the items as Argo reads them.
func itemTextSurvivesSpecEncoding(listJSON string, itemsExpr celExpr) bool {
	spelled, err := evaluateConstant(itemsExpr)
	inSpec, _ := expr.FromSpecJSON([]byte(listJSON)) // If this fails, so has the line above.
	if err != nil {
		return false
	}
	written, err := inSpec.Text()
	return err == nil && written == spelled
}

func (s *variableScope) readLiteralLoop(list jsonWithPosition) *stepLoop {
	l := &stepLoop{items: []json.RawMessage{}, allText: true, plainFields: true}
	var sources []celExpr
	for _, item := range s.decodeList(list) {
		raw, asCEL := encodeJSON(item.raw), translatedText{}
		l.items = append(l.items, replaceJSONStrings(raw, func(text string, isKey bool) string {
			w, err := s.translateTags(text)
			if s.warnOfErrorAsBehaviorChange(item, err); isKey {
				return text
			}
			return w.renderForJSONField()
		}))
		// The list is also built as one CEL expression, which is needed if the task's forEach has to depend on a condition.
		for rest := raw; len(rest) > 0; {
			at := append(jsonString.FindIndex(rest), len(rest), len(rest))
			token, isKey := strings.CutSuffix(string(rest[at[0]:at[1]]), ":")
			if asCEL = append(asCEL, textPart{literal: string(rest[:at[0]])}); token != "" {
				w, _ := s.translateTags(unquotedJSONText([]byte(token))) // Any error has been reported.
				asCEL = append(asCEL, textPart{literal: w.toCEL().source + map[bool]string{true: ":"}[isKey]})
			}
			rest = rest[at[1]:]
		}
		source, _ := asCEL.asConstant()
		sources, l.allText, l.mayHoldMaps = append(sources, variableExpr(source)), l.allText && raw[0] == '"', l.mayHoldMaps || raw[0] == '{'
		var fields map[string]json.RawMessage
		_ = json.Unmarshal(item.raw, &fields) // An item need not be a map.
		for _, field := range fields {
			l.plainFields = l.plainFields && field[0] == '"' && !strings.ContainsAny(unquotedJSONText(field), "\"\\\n\t\r")
		}
	}
	l.list = listLiteral(sources...)
	return l
}

var sequenceFormat = regexp.MustCompile(`^([^%]*)%(0?)(\d?\d?)d([^%]*)$`)

// readSequenceLoop translates withSequence as Argo's expandSequence does. It counts down if the end is below the start.
func (s *variableScope) readSequenceLoop(o jsonObject) *stepLoop {
	bound := func(key string) (value celExpr, n int, known bool) {
		at := o.pop(key)
		w := s.translateTagsInField(at)
		constant, known := w.asConstant()
		n, err := strconv.Atoi(constant)
		if known && err != nil && at.raw != nil {
			s.fail(at, "must be a whole number")
		} else if !known {
			return celFromPattern(intKind, "int(§0)", w.toCEL()), 0, false
		}
		return intLiteral(n), n, true
	}
	hasEnd, hasCount := o.has("end"), o.has("count")
	start, first, startKnown := bound("start")
	end, last, endKnown := bound("end")
	count, n, countKnown := bound("count")
	l, i := &stepLoop{format: translatedTextFromCEL}, variableExpr("i")
	switch {
	case hasEnd && startKnown && endKnown:
		count, n, countKnown = intLiteral(max(last-first, first-last)+1), max(last-first, first-last)+1, true
		l.list = celFromPattern(listKind, "lists.range(§0).map(i, §1)", count, binaryExpr(start, map[bool]string{true: "+", false: "-"}[first <= last], i, intKind))
	case hasEnd:
		countKnown = false
		l.list = celFromPattern(listKind, "cel.bind(first, §0, cel.bind(last, §1, lists.range(math.abs(last - first) + 1).map(i, first <= last ? first + i : first - i)))", start, end)
	case !hasCount:
		s.fail(o.jsonWithPosition, "give count or end")
	default:
		l.list = celFromPattern(listKind, "lists.range(§0).map(i, §1)", count, binaryExpr(start, "+", i, intKind))
	}
	if startKnown && first == 0 && (!hasEnd || (endKnown && last >= 0)) {
		l.list = celFromPattern(listKind, "lists.range(§0)", count)
	}
	if format, known := s.readConstantField(o.fieldAt("format")); known && format != "" && format != "%d" {
		s.applyWithSequenceFormat(l, o.fieldAt("format"), format, map[bool]int{true: n, false: -1}[countKnown && startKnown])
	}
	o.pop("format")
	s.reportUnusedFields(o)
	return l
}

// applyWithSequenceFormat applies the printf format of Argo's withSequence to the loop's items. It writes a short list out in full, and
// otherwise pads each number at run time. count is the number of items, and is negative if that is not known.
func (s *variableScope) applyWithSequenceFormat(l *stepLoop, at jsonWithPosition, format string, count int) {
	const longestWritten = 1000
	m := sequenceFormat.FindStringSubmatch(format)
	switch text, err := evaluateConstant(l.list); {
	case m != nil && m[3] == "":
		l.format = func(n celExpr) translatedText { return translatedText{{literal: m[1]}, {value: n}, {literal: m[4]}} }
	case err == nil && count >= 0 && count <= longestWritten && len(format) < bytesPerWork && !strings.Contains(format, "*") && !longWidth.MatchString(format):
		var names []celExpr
		l.items, l.allText, l.format = []json.RawMessage{}, true, nil
		for _, n := range decode[[]int](s.importer, jsonWithPosition{raw: []byte(text), source: at.source}) {
			l.items, names = append(l.items, encodeJSON(escapeLiteralDollarBraces(fmt.Sprintf(format, n)))), append(names, stringLiteral(fmt.Sprintf(format, n)))
		}
		l.list = listLiteral(names...)
	case m != nil:
		width, _ := strconv.Atoi(m[3]) // The pattern admits only digits.
		padding := stringLiteral(strings.Repeat(map[string]string{"0": "0", "": " "}[m[2]], width))
		l.format = func(n celExpr) translatedText {
			return translatedText{{literal: m[1]}, {value: celFromPattern(textKind, "§0.substring(math.least(size(string(§1)), §2))", padding, n, intLiteral(width))}, {value: n}, {literal: m[4]}}
		}
	default:
		s.warnOfBehaviorChange(at, "this format does not carry over for a list that is long or not known before the run")
	}
}

var longWidth = regexp.MustCompile(`%\W*[\d.]*\d{3}`)
