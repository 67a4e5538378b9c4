package expand

import (
	"fmt"
	"strings"
	"testing"

	"github.com/duopool/duopool/internal/spec/kubeobject"
	"github.com/duopool/duopool/internal/spec/naming"
)

const job = "manifest: {apiVersion: batch/v1, kind: Job, spec: {parallelism: '${{ 1 + 1 }}', template: {spec: {containers: [{name: m, image: i}]}}}}"

func TestMistakesInCachesLocksApprovalsAndObjects(t *testing.T) {
	for fields, want := range map[string]string{
		"cache: {}":                                                  "warning: has no digest",
		"cache: {}, image: 'i@sha256:0'":                             "valid",
		"cache: {}, script: echo $DUOPOOL_WORKFLOW":                  "warning: no part of the key",
		"approval: {autoApproveAfter: 5s}, timeout: 2s":              "warning: timeout fails it before",
		"cache: {version: '${{ nope }}'}":                            "error: cache.version",
		"cache: {}, approval: {}":                                    "error: cache: Forbidden: an approval has no pod",
		"locks: [{name: \"${{ '' }}\"}]":                             "error: locks[0].name",
		"locks: [{name: 'db-${{ 1 }}'}]":                             "valid",
		"locks: [{name: db}], approval: {}":                          "error: an approval holds no lock",
		"approval: {}, outputs: [{name: o, path: /o}]":               "error: move these into approval.outputs",
		"approval: {outputs: [{name: o, default: '${{ 1 / 0 }}'}]}":  "error: approval.outputs[0].default",
		"object: {" + job + ", successWhen: '${{ objetc.status }}'}": "error: object.successWhen",
		"object: {manifest: {apiVersion: v1, kind: '${{ 1 }}'}}":     "error: must be known before the run",
		"args: ['${{ object.status }}']":                             "error: args[0]",
	} {
		kind, message, _ := strings.Cut(want, ": ")
		if got := verdict(t, "tasks: [{name: t, "+fields+"}]"); !strings.HasPrefix(got, kind) || !strings.Contains(got, message) {
			t.Errorf("%s:\ngot %s\nwant %s", fields, got, want)
		}
	}
}

func TestJudgingAnObject(t *testing.T) {
	const (
		conditions = ", successWhen: '${{ object.status.succeeded > 0 }}', failureWhen: '${{ object.status.failed > 0 }}'"
		outputs    = "outputs: [{name: count, format: JSON, value: '${{ object.status.succeeded }}', default: 0}]"
	)
	for _, c := range []struct {
		conditions, status string
		own                kubeobject.Outcome
		want               string
	}{
		{conditions, `{}`, kubeobject.Outcome{}, "{false  map[]}"},
		{conditions, `{"succeeded": 2}`, kubeobject.Outcome{}, "{true  map[count:2]}"},
		{conditions, `{"succeeded": 2, "failed": 1}`, kubeobject.Outcome{}, "meets failureWhen"},
		{conditions, `{"succeeded": "two"}`, kubeobject.Outcome{}, "object.successWhen"},
		{conditions, `{}`, kubeobject.Outcome{Succeeded: true}, "has ended, and successWhen"},
		{conditions, `{}`, kubeobject.Outcome{Failed: true, Message: "late"}, "the Job has failed: late"},
		{"", `{"succeeded": 1}`, kubeobject.Outcome{}, "{false  map[]}"},
		{"", `{}`, kubeobject.Outcome{Succeeded: true}, "{true  map[]}"},
	} {
		p := valid(t, "tasks: [{name: t, "+outputs+", object: {"+job+c.conditions+"}}]")
		g := p.InitialGraph()
		got := fmt.Sprint(g.JudgeObject(0, naming.Attempt{Task: "t", Number: 1}, []byte(`{"status":`+c.status+"}"), c.own))
		if !strings.Contains(got, c.want) || len(p.ObjectTasks()) != 1 || g.Tasks[0].Object().CountPods() != 2 {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}
