package editorschema

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/manifest"
)

// checkerFor compiles a schema with the validator that Helm uses, which also checks it against the draft's own schema.
func checkerFor(t *testing.T, schema *Schema) func(text string) error {
	compiler := jsonschema.NewCompiler()
	decoded, err := jsonschema.UnmarshalJSON(bytes.NewReader(encode(schema)))
	if err = errors.Join(err, compiler.AddResource("duopool.json", decoded)); err != nil {
		t.Fatal(err)
	}
	compiled := compiler.MustCompile("duopool.json")
	return func(text string) error {
		docs, err := (&manifest.File{Text: text}).Documents()
		for _, doc := range docs {
			raw, _ := doc.JSON()
			object, _ := jsonschema.UnmarshalJSON(bytes.NewReader(raw))
			err = errors.Join(err, compiled.Validate(object))
		}
		return err
	}
}

func TestEveryExamplePasses(t *testing.T) {
	check := checkerFor(t, ForAllKinds())
	paths, err := manifest.ExpandFolders([]string{"../../../examples"}, true)
	if err != nil || len(paths) < 10 {
		t.Fatal(paths, err)
	}
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err = errors.Join(err, check(string(text))); err != nil {
			t.Errorf("%s: %v", path, err)
		}
	}
}

func TestMistakesFailAndExpressionsPass(t *testing.T) {
	const pod = "{templates: [{name: t, %s: {spec: {containers: [{name: m, %s}]}}}]}"
	for _, check := range []func(string) error{checkerFor(t, ForAllKinds()), checkerFor(t, ForKind(v1alpha1.WorkflowKind))} {
		for spec, valid := range map[string]bool{
			"{tasks: [{name: a, forEach: [1], when: true, duration: {a: '${{ item }}s'}}]}": true,
			"{tasks: [{name: a, dependOn: [b]}]}":                                           false,
			"{tasks: [{name: a, duration: {a: 1d}}]}":                                       false,
			"{parameters: [{name: p, type: int}]}":                                          false,
			fmt.Sprintf(pod, "pod", "imgae: i"):                                             false,
			fmt.Sprintf(pod, "pod", "tty: maybe"):                                           false,
			fmt.Sprintf(pod, "pod", "tty: '${{ true }}', resources: {limits: {cpu: 1}}"):    true,
			fmt.Sprintf(pod, "pod: {}, onB", "$patch: delete, args: null"):                  true,
		} {
			if err := check("apiVersion: duopool.io/v1alpha1\nkind: Workflow\nspec: " + spec); (err == nil) != valid {
				t.Errorf("%s: got %v", spec, err)
			}
		}
	}
}
