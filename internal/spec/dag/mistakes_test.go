package dag

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/pools"
)

// oneTask returns a spec with one task that has these fields, besides a name and a duration.
func oneTask(t *testing.T, settings, fields string) *v1alpha1.WorkflowSpec {
	return parse(t, settings+"\ntemplates: [{name: t, pod: {spec: {containers: [{name: m, volumeMounts: [{name: work, mountPath: /work}]}]}}}]\n"+
		"tasks: [{name: a, duration: {a: 1s, b: auto}, "+fields+"}]")
}

// expectOnly checks that errs has exactly one error, with this text in it, or no error if want is empty.
func expectOnly(t *testing.T, input string, errs field.ErrorList, want string) {
	t.Helper()
	if want == "" && len(errs) > 0 || want != "" && (len(errs) != 1 || !strings.Contains(errs[0].Error(), want)) {
		t.Errorf("%.200s: got %.400v, want %q", input, errs, want)
	}
}

func TestEachMistakeInATaskNamesItsField(t *testing.T) {
	for fields, want := range map[string]string{
		"retries: 100, size: '12', umask: 0777, command: [x]": "",
		"retries: 101":             "retries: Invalid",
		"retries: -1":              "retries: Invalid",
		"size: 1.5":                "size: Invalid",
		"size: -1":                 "size: Invalid",
		"timeout: 0s":              "timeout: Invalid value: \"0s\": must be more than 0",
		"timeout: auto":            "only a task's duration can be auto",
		"timeout: 87601h":          "at most 87600h",
		"umask: 512, command: [x]": "umask: Invalid",
		"umask: 0":                 "umask: Forbidden",
		"env: [{name: 'A=B'}]":     "env[0].name",
		"env: [{name: A, value: x, valueFrom: {}}]":                                                                         "not both",
		"outputs: [{name: o, path: /tmp/o}, {name: p, value: 1}, {name: q, path: /work/q}]":                                 "",
		"outputs: [{name: o, path: /tmp/o}, {name: o, path: /tmp/p}]":                                                       "outputs[1].name: Invalid value: \"o\": duplicate",
		"outputs: [{path: /tmp/o}]":                                                                                         "give the output a name",
		"outputs: [{name: o, path: /tmp/o, format: XML}]":                                                                   "outputs[0].format",
		"outputs: [{name: o, path: /tmp/o, stdout: true}]":                                                                  "give one of",
		"outputs: [{name: o, path: /o}]":                                                                                    "or give the task a command",
		"produces: [{name: f, path: /parts}, {name: g, path: /tmp/*.csv, to: 's3:///key', pack: true}]":                     "",
		"produces: [{name: 'a b', path: /f/}]":                                                                              "produces[0].name",
		"produces: [{name: f, path: /}]":                                                                                    "produces[0].path",
		"produces: [{name: f, path: out/}]":                                                                                 "produces[0].path",
		"produces: [{name: f, path: /f.txt}]":                                                                               "or give the task a command",
		"produces: [{name: f, path: /f/, to: 's3://b/k', keep: true}]":                                                      "produces[0].keep",
		"produces: [{name: f, path: /f/, pack: true}]":                                                                      "produces[0].pack",
		"produces: [{name: f, path: /f/, secretKeys: {a: b}}]":                                                              "give secretName",
		"produces: [{name: f, path: /f/, secretName: s, secretKeys: {a: 'b c'}}]":                                           "secretKeys[a]",
		"consumes: [{from: 'text:hi', path: /a}, {from: null, optional: true, path: /b}, {from: [], path: /c, mode: 0777}]": "",
		"consumes: [{from: [], path: /a}, {from: [], path: /a/}]":                                                           "consumes[1].path",
		"consumes: [{from: [], path: '/a:b'}]":                                                                              "no colon",
		"consumes: [{from: [], path: /a, subPath: /x}]":                                                                     "subPath",
		"consumes: [{from: [], path: /a, mode: 512}]":                                                                       "mode",
		"consumes: [{from: null, path: /a}]":                                                                                "optional: true",
		"consumes: [{from: 'text:hi', path: /a, subPath: x}]":                                                               "has no subPath",
		"consumes: [{from: 'https://h/f', path: /a, subPath: x}]":                                                           "a web address is one file",
		"consumes: [{from: [1], path: /a}]":                                                                                 "and 1 is none",
	} {
		_, errs := Build(oneTask(t, "", fields), pools.Default())
		expectOnly(t, fields, errs, want)
	}
}

func TestEachMistakeInTheSettingsNamesItsField(t *testing.T) {
	for settings, want := range map[string]string{
		"spread: 300%":                    "",
		"spread: 301%":                    "spec.spread",
		"history: A_B":                    "spec.history",
		"parallelism: -1":                 "spec.parallelism",
		"maxPendingPods: -1":              "spec.maxPendingPods",
		"maxFinishedPods: -1":             "spec.maxFinishedPods",
		"failurePolicy: Stop":             "spec.failurePolicy",
		"propagateLabels: ['*', 'a b']":   "spec.propagateLabels[1]",
		"pools: {a: {slots: 0}}":          "spec.pools.a.slots",
		"pools: {a: {pricePerHour: '1'}}": "spec.pools.b.pricePerHour: Required",
		"pools: {a: {pricePerHour: '1'}, b: {pricePerHour: $2}}":             "spec.pools.b.pricePerHour: Invalid",
		"pools: {a: {store: {}}}":                                            "either url or volume",
		"volumeClaims: [{name: work, spec: {accessModes: [ReadWriteOnce]}}]": "resources.requests.storage",
	} {
		_, errs := Build(oneTask(t, settings, ""), pools.Default())
		expectOnly(t, settings, errs, want)
	}
}

func TestSettings(t *testing.T) {
	d := build(t, oneTask(t, "parallelism: 3\nspread: 30%\npools: {a: {slots: 2, fallbackAfter: 0s}, b: {store: {url: 's3://b/x?prefix=p/'}}}", ""))
	if d.Slots != [2]int{2, 3} || d.Spread != 0.3 || !d.Learns || !d.Trials || d.FallbackAfter[0] == nil || d.FallbackAfter[1] != nil || d.Tasks[0].LearnedFlavors() != pools.SetOf(1) {
		t.Errorf("got %+v", d.Settings)
	}
	if samePlace := storeID(&v1alpha1.Store{URL: "s3://b/p/x/", SecretName: "keys"}); d.Stores[0].ID != samePlace || d.Stores[1].ID != samePlace || storeID(&v1alpha1.Store{URL: "s3://b/x"}) == samePlace {
		t.Errorf("got the stores %+v", d.Stores)
	}
}

func TestAClaimThatOneNodeCanMountIsAWarningOnTwoPools(t *testing.T) {
	for mode, want := range map[string]string{"ReadWriteOnce": "only one node can mount", "ReadWriteMany": ""} {
		d, c := build(t, oneTask(t, "volumeClaims: [{name: work, spec: {accessModes: ["+mode+"], resources: {requests: {storage: 1Gi}}}}]", "")), NewChecker(nil)
		c.WarnOfVolumesUsedOnBothPools(d.Claims, d.Tasks, field.NewPath("claims"))
		expectOnly(t, mode, c.Warnings, want)
	}
}

func TestConsumedFilesAreNamedAfterTheirItems(t *testing.T) {
	ref := func(items ...string) string { return FileRef{Task: "t", Name: "f", Items: items}.String() }
	spec := oneTask(t, "", "consumes: [{path: /in}]")
	raw, _ := json.Marshal(map[string][]*string{"models": {new(ref("a/b")), nil, new(ref("..")), new(ref())}})
	spec.Tasks[0].Consumes[0].From = v1alpha1.Value{Raw: raw}
	var got []string
	for _, file := range build(t, spec).Tasks[0].Consumes[0].Files {
		got = append(got, file.Under)
	}
	if diff := cmp.Diff([]string{"models/a%2Fb", "models/%..", "models/3"}, got); diff != "" {
		t.Error(diff)
	}
	entries := map[string]bool{}
	for _, item := range []string{"", ".", "%", "%.", "/", "%2F", "%252F", strings.Repeat("é", 200), strings.Repeat("é", 201)} {
		entry := FileNameForItem(item)
		if entries[entry] || len(entry) > 255 || strings.Trim(entry, ".") == "" || strings.Contains(entry, "/") {
			t.Errorf("%q is stored as %q", item, entry)
		}
		entries[entry] = true
	}
}

func TestOutOfAttempts(t *testing.T) {
	spec := &v1alpha1.Task{Retries: 2, RetryErrors: new(false)}
	for status, want := range map[*v1alpha1.TaskStatus]bool{
		{Phase: v1alpha1.TaskFailed, Failures: 2, Disruptions: MaxDisruptions}: false,
		{Phase: v1alpha1.TaskFailed, Failures: 3}:                              true,
		{Phase: v1alpha1.TaskRunning, Failures: 3}:                             false,
		{Phase: v1alpha1.TaskFailed, Disruptions: MaxDisruptions + 1}:          true,
		{Phase: v1alpha1.TaskFailed, Failures: 1, Reason: ReasonFileError}:     true,
	} {
		if OutOfAttempts(status, spec) != want {
			t.Errorf("%+v: want %t", status, want)
		}
	}
}

func TestMistakesInAHistory(t *testing.T) {
	samples := func(duration v1alpha1.Duration, size int64) []v1alpha1.Sample {
		return []v1alpha1.Sample{{Duration: duration, Size: size}}
	}
	spec := &v1alpha1.DurationHistorySpec{Tasks: []v1alpha1.TaskHistory{{Name: "a", PoolSamples: v1alpha1.PoolSamples{A: samples("8760h", 0), B: samples("8761h", -1)}}, {Name: "a"}, {}}}
	spec.Transfers.BToA = samples("soon", 0)
	var got []string
	for _, err := range CheckHistory(spec) {
		got = append(got, err.Field)
	}
	if want := "[spec.tasks[0].b[0].duration spec.tasks[0].b[0].size spec.tasks[1].name spec.tasks[2].name spec.transfers.bToA[0].duration]"; fmt.Sprint(got) != want {
		t.Errorf("got %v", got)
	}
}

func TestLimitsOnSize(t *testing.T) {
	for want, spec := range map[string]v1alpha1.WorkflowSpec{
		"":                                  {Tasks: make([]v1alpha1.Task, MaxTasks)},
		"5001 tasks":                        {Tasks: make([]v1alpha1.Task, MaxTasks+1)},
		"50001 edges":                       {Tasks: []v1alpha1.Task{{DependsOn: make([]string, MaxEdges+1)}}},
		"with the status that it could get": {Tasks: []v1alpha1.Task{{Script: strings.Repeat("x", MaxBytes-40<<10)}}},
		"spec.compressedTasks":              {CompressedTasks: strings.Repeat("x", maxCompressedBytes)},
	} {
		expectOnly(t, want, CheckWorkflowSizeLimits(&v1alpha1.Workflow{Spec: spec}), want)
	}
}
