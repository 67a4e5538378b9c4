package manifest

import (
	"fmt"
	"strings"
	"testing"
)

func TestPasteDamageIsNamedOnlyWhereItIsTheCause(t *testing.T) {
	const good = `apiVersion: duopool.io/v1alpha1
kind: Workflow
metadata:
  name: w
spec:
  templates: [{name: t, pod: {spec: {containers: [{name: m}]}}}]
  tasks:
    - name: a
      args: [echo]
      duration: {a: 1s}
`
	for text, want := range map[string]string{
		"```yaml\n" + good + "```\n":                      "f:1: this line is a Markdown fence",
		"Here it is:\n\n```yaml\n" + good + "```\nEnjoy.": "f:3: this line is a Markdown fence",
		good + "```\n": "f:11: this line is a Markdown fence",
		strings.ReplaceAll(good, "  ", "\u00a0\u00a0"):                             "f:4: this line has a no-break space (U+00A0)",
		strings.Replace(good, "a: 1s", "a:\u00a01s", 1):                            "f:10: this line has a no-break space",
		strings.Replace(good, "kind", "\u200bkind", 1):                             "f:2: this line has an invisible character (U+200B)",
		strings.NewReplacer("echo", "ten\u00a0km", "1s", "1 second").Replace(good): "[]",
	} {
		if got := fmt.Sprint((&File{Name: "f", Text: text}).CopyPasteErrors()); !strings.Contains(got, want) {
			t.Errorf("%q: got %s", text, got)
		}
	}
}
