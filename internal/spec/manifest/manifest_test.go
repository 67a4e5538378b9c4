package manifest

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/corpus/mutant"
)

const head = `apiVersion: duopool.io/v1alpha1
kind: Workflow
metadata: {name: w}
spec:
  templates: [{name: t, pod: {spec: {containers: [{name: m, image: x}]}}}]
  tasks:
`

const clean = head + `  - {name: a, duration: {a: 1s, b: 2s}, args: ["é 😀", "2026-01-01"]}
  - {name: b, duration: {a: 1s, b: 2s}, dependsOn: [a]}
`

func workflows(text string) ([]*Workflow, error) {
	file, err := Read("f", strings.NewReader(text))
	if err != nil {
		return nil, err
	}
	docs, err := file.Documents()
	var all []*Workflow
	for _, doc := range docs {
		if doc.IsWorkflow() {
			all = append(all, doc.Workflow(CheckOptions{}))
		}
	}
	return all, err
}

func only(t *testing.T, text string) *Workflow {
	t.Helper()
	all, err := workflows(text)
	if err != nil || len(all) != 1 {
		t.Fatalf("%d Workflows, %v", len(all), err)
	}
	return all[0]
}

func encoded(e encoding.Encoding, text string) string {
	out, _ := e.NewEncoder().String(text)
	return out
}

func variants() map[string]string {
	raw, _ := yaml.YAMLToJSON([]byte(clean))
	json := string(raw)
	var zipped bytes.Buffer
	w := gzip.NewWriter(&zipped)
	_, _ = io.WriteString(w, clean)
	w.Close()
	return map[string]string{
		"BOM":             "\ufeff" + clean,
		"CRLF":            strings.ReplaceAll(clean, "\n", "\r\n"),
		"UTF-16LE":        encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), clean),
		"UTF-16BE no BOM": encoded(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), clean),
		"gzip":            zipped.String(),
		"JSON":            json,
		"JSON escapes":    strings.NewReplacer("😀", `\ud83d\ude00`, "io/v1", `io\/v1`, ",", ",\n\t").Replace(json),
		"JSON stream":     `{"kind": "ConfigMap"}` + json,
		"List":            `{"apiVersion": "v1", "kind": "List", "items": [{"kind": "Secret"}, ` + json + "]}",
		"typed list":      "apiVersion: duopool.io/v1alpha1\nkind: WorkflowList\nitems:\n- " + strings.ReplaceAll(clean[strings.Index(clean, "metadata"):], "\n", "\n  "),
		"documents":       "---\n# Source: x\n---\nkind: ConfigMap\ndata: {a: 1, a: 2}\n---\n\ufeff" + clean + "...\n---\n{apiVersion: argoproj.io/v1alpha1, kind: Workflow}",
		"with a status":   clean + "status: {phase: 5, unknown: x}",
		"anchors":         head + "  - &a {name: a, duration: &d {a: 1s, b: 2s}, args: [é 😀, 2026-01-01]}\n  - {<<: [{name: b, args: null}, *a], duration: *d, dependsOn: [a]}",
	}
}

func TestEveryFormReadsAlike(t *testing.T) {
	want := only(t, clean)
	for name, text := range variants() {
		t.Run(name, func(t *testing.T) {
			got := only(t, text)
			if diff := cmp.Diff(want.Object.Spec.Tasks, got.Object.Spec.Tasks); diff != "" || len(got.Diagnostics) > 0 {
				t.Fatal(diff, got.Diagnostics)
			}
			if diff := cmp.Diff(want.Pipeline.InitialGraph().Fingerprints(), got.Pipeline.InitialGraph().Fingerprints()); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func TestValuesReadAsKubectlReadsThem(t *testing.T) {
	text := "kind: X\nbase: &b {p: 1, q: 2}\nabove: {p: 0, <<: *b}\nbelow: {<<: *b, p: 0}\non: [y, No, 'no', !!str no, ~, 010, 0x1f, 1_000, 1e3, 1.50, 12:30, 2026-01-01, !!binary aGk=]"
	docs, err := (&File{Text: text}).Documents()
	if err != nil {
		t.Fatal(err)
	}
	raw, _ := docs[0].JSON()
	got, _ := yaml.YAMLToJSON(raw)
	if want, _ := yaml.YAMLToJSON([]byte(text)); string(got) != string(want) {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestEveryMistakeIsReportedOnceWithItsLine(t *testing.T) {
	w := only(t, head+`  - name: no
    duration: {a: 5}
  - name: 123
    dependOn: [x]
    duration:
      a: 1d
      a: 2d
  - name: fetch
    duration: 5s
  - name: c
    dependsOn:
      - fetch
      - fetsh
    duration: {b: 1s}
`)
	want := []string{
		"f:7: spec.tasks[0].name: Invalid value: false: must be a string, but YAML reads yes, no",
		"f:8: spec.tasks[0].duration.a: Invalid value: 5: must be a duration such as 90s",
		"f:9: spec.tasks[1].name: Invalid value: 123: must be a string, not a number; put it in quotes",
		`f:10: spec.tasks[1].dependOn: unknown field; did you mean "dependsOn"?`,
		"f:13: spec.tasks[1].duration.a: repeated key, first given on line 12",
		`f:13: spec.tasks[1].duration.a: Invalid value: "2d": must be a duration`,
		`f:15: spec.tasks[2].duration: Invalid value: "5s": must be a map with the fields a, b`,
		`f:19: spec.tasks[3].dependsOn[1]: Invalid value: "fetsh": no task has this name; did you mean "fetch"?`,
	}
	if len(w.Diagnostics) != len(want) || w.Pipeline != nil {
		t.Fatalf("got %v", w.Diagnostics)
	}
	for i, diagnostic := range w.Diagnostics {
		if !strings.HasPrefix(diagnostic.String(), want[i]) {
			t.Errorf("got  %s\nwant %s", diagnostic, want[i])
		}
	}
}

func TestTooLargeForAClusterIsAWarning(t *testing.T) {
	var text strings.Builder
	for i := range 5001 {
		fmt.Fprintf(&text, "  - {name: t%d, duration: {a: 1s}}\n", i)
	}
	if w := only(t, head+text.String()); w.Pipeline == nil || !strings.Contains(fmt.Sprint(w.Diagnostics), "warning: spec.tasks: it can be planned") {
		t.Errorf("got %v", w.Diagnostics)
	}
}

type endless struct{}

func (endless) Read(p []byte) (int, error) { return len(p), nil }

func TestLimits(t *testing.T) {
	bomb := "a0: &a0 [x, x]\n"
	for i := range 40 {
		bomb += fmt.Sprintf("a%d: &a%[1]d [*a%d, *a%[2]d]\n", i+1, i)
	}
	for text, want := range map[string]string{
		bomb:                       "larger than the limit",
		"a: &a [*a]":               "nested deeper",
		"a: &a {<<: *a}":           "nested deeper",
		strings.Repeat("[", 1<<20): "nested deeper",
		strings.Repeat(`{"a":`, 200) + "1" + strings.Repeat("}", 200): "nested deeper",
		"[" + strings.Repeat("1,", maxValues) + "]":                   "larger than the limit",
		"a: b\nc: caf\xe9": "f:2: not UTF-8",
		"a:\n  b:\n    - c: 1\n    - d: 2\n   - e: 3\nf: 4": "f:5: not valid YAML or JSON: did not find expected key; check the indentation",
		"a:\n\tb: c": "f:2: not valid YAML or JSON",
	} {
		if _, err := workflows(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", text, err, want)
		}
	}
	if _, err := Read("f", endless{}); err == nil || !strings.Contains(err.Error(), "64 MiB") {
		t.Errorf("an endless stream: %v", err)
	}
}

func TestWithDurationsChangesNothingElse(t *testing.T) {
	measured := map[string]v1alpha1.PoolDurations{"x": {A: "7s"}}
	for name, c := range map[string]struct{ before, after string }{
		"flow":        {"  - {name: x, args: [é], duration: {b: 1s,   a: '1h'}} # why\n", "  - {name: x, args: [é], duration: {b: 1s,   a: '7s'}} # why\n"},
		"block":       {"  - name: x\r\n\r\n    duration:\r\n      a: 1h  # guess\r\n", "  - name: x\r\n\r\n    duration:\r\n      a: 7s  # guess\r\n"},
		"placeholder": {"  - name: x\n    duration: {a: 1m} " + GuessedDurationComment + "\n", "  - name: x\n    duration: {a: 7s}\n"},
		"missing":     {"  - name: x # c\r\n    args: [z]\r\n", "  - name: x # c\r\n    duration: {a: 7s}\r\n    args: [z]\r\n"},
		"JSON":        {`  - {"name": "x"}`, `  - {"name": "x", "duration": {"a": "7s"}}`},
		"alias":       {"  - {name: w, duration: &d {a: 1h, b: 1s}}\n  - {name: x, duration: *d}", "  - {name: w, duration: &d {a: 1h, b: 1s}}\n  - {name: x, duration: {a: 7s, b: 1s}}"},
		"anchor":      {"  - &x {name: x, duration: {a: 1h}}\n  - {<<: *x, name: z}", "  - &x {name: x, duration: {a: 7s}}\n  - {<<: *x, name: z, duration: {a: 1h}}"},
		"shared word": {"  - {name: x, duration: {a: &t 1h}}\n  - {name: z, duration: {a: *t}}", "  - {name: x, duration: {a: &t 7s}}\n  - {name: z, duration: {a: 1h}}"},
	} {
		const other = "kind: ConfigMap\n---\n"
		if got, err := only(t, other+head+c.before).FileTextWithDurations(measured); err != nil || got != other+head+c.after {
			t.Errorf("%s: %v\n%s", name, err, got)
		}
	}
	if got, err := only(t, head+"  - {name: x, duration: {a: &t 1h}, timeout: *t}").FileTextWithDurations(measured); err == nil {
		t.Errorf("the timeout changed too:\n%s", got)
	}
}

func TestSaveKeepsEncodingModeAndLink(t *testing.T) {
	utf16 := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	path, link := filepath.Join(t.TempDir(), "w.yaml"), filepath.Join(t.TempDir(), "link.yaml")
	if os.WriteFile(path, []byte(encoded(utf16, "old")), 0o640) != nil || os.Symlink(path, link) != nil {
		t.Fatal("cannot set up")
	}
	file, err := Open(link, nil)
	if err == nil {
		err = file.Save("né")
	}
	got, _ := os.ReadFile(path)
	if info, _ := os.Stat(path); err != nil || string(got) != encoded(utf16, "né") || info.Mode().Perm() != 0o640 {
		t.Errorf("%q, %v, %v", got, info.Mode(), err)
	}
}

func FuzzRead(f *testing.F) {
	for _, text := range variants() {
		f.Add(text)
	}
	for _, name := range []string{"anchors", "List", "documents"} {
		for _, text := range mutant.Generate(variants()[name], 1000) {
			f.Add(text)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		all, _ := workflows(text)
		for _, w := range all {
			for _, diagnostic := range w.Diagnostics {
				if diagnostic.Line < 1 || strings.ContainsAny(diagnostic.String(), "\x1b\n") {
					t.Errorf("%q", diagnostic)
				}
			}
			if w.Pipeline == nil && len(w.Diagnostics) == 0 {
				t.Error("invalid, with no problem named")
			}
			if w.Pipeline != nil {
				_, _ = w.FileTextWithDurations(map[string]v1alpha1.PoolDurations{"a": {A: "7s"}, "b": {B: "8s"}})
			}
		}
	})
}

func TestValuesThatLoseTheirSpellingGetAWarning(t *testing.T) {
	for value, warns := range map[string]bool{"007": true, "1.10": true, "0x10": true, "1.0": true, `"007"`: false, "7": false, "1.5": false, "[1, 010]": true} {
		w := only(t, clean+"  parameters: [{name: id, value: "+value+"}]\n")
		if got := fmt.Sprint(w.Diagnostics); w.Pipeline == nil || strings.Contains(got, "put it in quotes") != warns {
			t.Errorf("%s: got %s", value, got)
		}
	}
}

func TestUnquotedExpressionIsNamedAsTheCause(t *testing.T) {
	for _, field := range []string{"    when: ${{ true ? true : false }}", "    args: [${{ item }}]"} {
		all, err := workflows(head + "  - name: a\n    duration: {a: 1s}\n" + field + "\n")
		if err == nil {
			err = fmt.Errorf("%v", all[0].Diagnostics)
		}
		if !strings.Contains(err.Error(), "needs quotes") {
			t.Errorf("%s: got %v", field, err)
		}
	}
}

func TestAWarningOfThePipelineHasItsLine(t *testing.T) {
	w := only(t, clean+"  targetCost: '25'\n")
	if got := w.Diagnostics; len(got) != 1 || !got[0].Warning || got[0].Line != 9 || w.Pipeline == nil {
		t.Errorf("got %+v", got)
	}
}

func TestABackfillIsLeftForKubectl(t *testing.T) {
	only(t, "apiVersion: duopool.io/v1alpha1\nkind: Backfill\nmetadata: {name: b}\n---\n"+clean)
}
