package expand

import (
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/expr"
)

// A DurationHistory tells a task's samples apart by a dag.TaskVersionArgsAndItem: the task's version, arguments and fan-out item. The
// variant must be known when the run is planned, before the results that the task reads. So it is made from the task as it is
// written, from the parameters and from the item, and never from other tasks' results.

// paramsAndInputsRead says where the values in a task's expressions come from.
type paramsAndInputsRead struct {
	params sets.Set[string]
	// inputs is true if the task reads the inputs of the graph that it is in.
	inputs bool
}

var (
	// controlField matches the fields that decide whether, when and how often a task runs, and not what it does.
	controlField = regexp.MustCompile(`\]\.(when|forEach|itemName|parallelism|batch|expectedItems|duration|timeout|outputDelay|inputDelays|locks)\b`)
	imageField   = regexp.MustCompile(`\]\.image$`)
	commandField = regexp.MustCompile(`ontainers\[\d+\]\.command\[\d+\]$`)
	// plainItem matches the fan-out items that are short and simple enough for a DurationHistory to store without hashing
	// them.
	plainItem = regexp.MustCompile(`^[-\w./]{1,24}$`)
)

// versionArgsAndItemOf returns the version, arguments and fan-out item under which a DurationHistory records a task that has a pod.
func (t *taskTree) versionArgsAndItemOf(n *taskNode) *dag.TaskVersionArgsAndItem {
	variant := &dag.TaskVersionArgsAndItem{Version: t.codeVersionOf(n), Item: stableFanOutItemName(n)}
	if n.def.spec.Size == nil {
		variant.Arguments = t.argumentsForHistory(n)
	}
	return variant
}

// codeVersionOf returns the version of a task's code, or "" if the task's image cannot be evaluated yet. The value of an
// expression in a command or a script counts as an argument, and leaves the version alone. One in an image's name changes the
// version.
func (t *taskTree) codeVersionOf(n *taskNode) string {
	def := n.def
	var more []string
	expressions := def.template.expressions
	if expr.ContainsExpression(def.spec.Image) {
		expressions = append(slices.Clip(expressions), stringWithPath{def.spec.Image, def.path.Child("image")})
	}
	for _, s := range expressions {
		switch path := s.path.String(); {
		case commandField.MatchString(path):
			more = append(more, s.text)
		case imageField.MatchString(path):
			e := t.evaluatorFor(n)
			e.used = &expr.EvaluationCost{}
			own, _ := e.evaluateInputs(def, true) // Inputs that cannot be evaluated are left out.
			image, err := e.withMergedInputs(n.at.inputs, own).renderField(s.text, plainText)
			if err != nil {
				return ""
			}
			more = append(more, image)
		}
	}
	return dag.CodeVersionOf(def.spec, def.template.checked, more...)
}

// argumentsForHistory returns the text by which a DurationHistory tells apart runs of a task that had different arguments. A parameter
// that is a number stays readable, so that `duopool history` can tell which parameter a duration follows.
func (t *taskTree) argumentsForHistory(n *taskNode) string {
	const maxLength = 100
	names := sets.New[string]()
	for at := n; at != nil; at = at.at.owner {
		reads := t.paramsAndInputsReadBy(at.def)
		if maps.Copy(names, reads.params); !reads.inputs {
			break
		}
	}
	var words []string
	if literal := dag.HashOfLiteralArgsAndEnv(n.def.spec, n.def.template.checked); literal != "" {
		words = append(words, literal)
	}
	for _, name := range sets.List(names) {
		words = append(words, name+"="+t.parameterTextForHistory(name))
	}
	if joined := strings.Join(words, " "); len(joined) <= maxLength {
		return joined
	}
	return dag.ShortHash(words...)
}

// parameterTextForHistory returns a parameter's value if that is a number, and otherwise a hash of the value.
func (t *taskTree) parameterTextForHistory(param string) string {
	if t.argumentTexts[param] == "" {
		value := "null"
		if known, found := t.paramsForHistory[param]; found {
			value, _ = known.Text() // A parameter comes from JSON, so it can be written as text.
		}
		if _, err := strconv.ParseFloat(value, 64); err != nil || !plainItem.MatchString(value) {
			value = "#" + dag.ShortHash(value)
		}
		t.argumentTexts[param] = value
	}
	return t.argumentTexts[param]
}

func (t *taskTree) paramsAndInputsReadBy(def *taskDef) *paramsAndInputsRead {
	if def.reading != nil {
		return def.reading
	}
	def.reading = &paramsAndInputsRead{params: sets.New[string]()}
	for _, placed := range def.textsWithPaths {
		if path := placed.path.String(); imageField.MatchString(path) || (!placed.inTemplate && controlField.MatchString(path)) {
			continue
		}
		for _, ref := range placed.Refs() {
			switch {
			case ref[0] == "inputs":
				def.reading.inputs = true
			case ref[0] == "params" && len(ref) > 1:
				def.reading.params.Insert(def.unit.historyPrefix + ref[1])
			case ref[0] == "params":
				for name := range def.unit.params {
					def.reading.params.Insert(def.unit.historyPrefix + name)
				}
			}
		}
	}
	return def.reading
}

// stableFanOutItemName returns a name for the fan-out items that a task is in, which stays the same from run to run. An item's index may
// not, so an item with no itemName is known by its value. It returns "" for a task that is in no item, or in a guessed one.
func stableFanOutItemName(n *taskNode) string {
	var parts []string
	for at := n; at != nil; at = at.at.owner {
		switch {
		case at.item == nil:
		case at.item == &unknownItem:
			return ""
		case at.def.spec.ItemName != "":
			parts = append(parts, strings.TrimPrefix(at.name, at.in.owner.name+"."))
		default:
			value, _ := at.item.Text() // Items that cannot be written as text count as one.
			parts = append(parts, value)
		}
	}
	slices.Reverse(parts)
	if joined := strings.Join(parts, "/"); len(parts) == 0 || plainItem.MatchString(joined) {
		return joined
	}
	return "#" + dag.ShortHash(parts...)
}
