package manifest

import (
	"fmt"
	"strings"
	"testing"

	"github.com/duopool/duopool/apis/v1alpha1"
)

func documents(t *testing.T, text string) []*Document {
	t.Helper()
	docs, err := (&File{Name: "f", Text: text}).Documents()
	if err != nil {
		t.Fatal(err)
	}
	return docs
}

func TestATypedArgumentIsJSONOnlyIfThatLosesNothing(t *testing.T) {
	for _, c := range []struct{ typed, current, want string }{
		{"3", "", "3"}, {"1.10", "", `"1.10"`}, {"[1]", "", "[1]"}, {"north", "", `"north"`}, {"null", "", `"null"`}, {"", "", `""`},
		{"3", `"text"`, `"3"`}, {"1.10", "2", "1.10"},
	} {
		var current *v1alpha1.Value
		if c.current != "" {
			current = &v1alpha1.Value{Raw: []byte(c.current)}
		}
		if got := string(ParameterArgument{Text: c.typed}.toParameterValue(current, v1alpha1.ValueSchema{}).Raw); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestAParameterFile(t *testing.T) {
	for file, want := range map[string]string{"site: north": "", "site:": "<stdin>:1: site has no value", "[1]": "one map of names", "a: 1\na: 2": "repeated key"} {
		arguments, err := ReadArguments("-", strings.NewReader(file))
		if want == "" && (err != nil || string(arguments["site"].Value.Raw) != `"north"`) || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: got %v and %v", file, arguments, err)
		}
	}
}

func TestArgumentsReachTheParametersOfATemplate(t *testing.T) {
	docs := documents(t, strings.Replace(clean, "kind: Workflow", "kind: WorkflowTemplate", 1)+"  parameters: [{name: site, value: '1'}]\n---\n"+
		"{apiVersion: duopool.io/v1alpha1, kind: CronWorkflow, metadata: {name: c}, spec: {schedule: '@daily', workflowSpec: {from: w}}}")
	w := docs[1].Workflow(CheckOptions{
		Arguments: map[string]ParameterArgument{"site": {Text: "2"}, "other": {Text: "3"}},
		Template:  func(_, _, _ string) (*v1alpha1.WorkflowSpec, error) { return &docs[0].Decode().Spec, nil },
	})
	if w.Pipeline == nil || fmt.Sprint(w.UsedArguments) != "[site]" || string(w.Pipeline.Spec.Parameters[0].Value.Raw) != `"2"` {
		t.Errorf("used %v, with %v", w.UsedArguments, w.Diagnostics)
	}
}

func TestAHistorysMistakesHaveTheirLines(t *testing.T) {
	doc := documents(t, "apiVersion: duopool.io/v1alpha1\nkind: DurationHistory\nmetadata: {name: h}\nspec:\n  # measured\n  tasks:\n  - name: a\n    a: [{duration: -1s}]")[0]
	history, diagnostics := doc.History()
	if len(history.Spec.Tasks) != 1 || len(diagnostics) != 1 || diagnostics[0].Line != 8 || doc.IsWorkflow() || doc.CommentsOnField("spec.tasks") != "# measured" {
		t.Errorf("got %+v and %v", history, diagnostics)
	}
}

func TestParameterFilesFollowTheDeclaredTypes(t *testing.T) {
	arguments, err := ReadArguments("-", strings.NewReader("id: 007\ncount: 010\nrate: '0.50'\nfast: yes\nsites: [a]\nplain: 007"))
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		name string
		kind v1alpha1.ValueType
		want string
	}{{"id", "string", `"007"`}, {"count", "integer", "10"}, {"rate", "number", "0.5"}, {"fast", "boolean", "true"}, {"sites", "array", `["a"]`}, {"plain", "", "7"}} {
		if got := arguments[c.name].toParameterValue(nil, v1alpha1.ValueSchema{Type: c.kind}); string(got.Raw) != c.want {
			t.Errorf("%s is %s, want %s", c.name, got.Raw, c.want)
		}
	}
}

func TestLeftoversInAParameterFileAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		"```yaml\nsite: north\n```":                           ":1: this line is a Markdown fence",
		"Use this:\n\n```json\n{\"a\": 1}\n```\nEnjoy!":       ":3: this line is a Markdown fence",
		"a: 1\nsite:\u00a0north":                              ":2: this line has a no-break space",
		"limits:\n\u00a0\u00a0cpu: 1":                         ":2: this line has a no-break space",
		"{\n  \"url\": \"http://x\", // where\n  \"a\": 1\n}": ":2: this line has a // comment",
		"a: 1\n// c\ni: 2":                                    ":2: this line is a // comment",
		"// mine\n{\"a\": 1}":                                 ":1: this line has a // comment",
		"{\"url\": \"http://x // y\"}":                        "<nil>",
		"title: 10\u00a0km\nnote: |\n  ```\n  code\n  ```":    "<nil>",
	} {
		if _, err := ReadArguments("-", strings.NewReader(text)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}
