package integration

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/test/harness"
)

// small is a template that keeps to a low limit.
const small = "templates: [{name: t, pod: {spec: {containers: [{name: main, image: busybox, resources: {limits: {cpu: 200m, memory: 256Mi}}}]}}}]\n"

func TestHelpersFitALimitRange(t *testing.T) {
	e := withMounts(t)
	s := e.newStores()
	e.MustKubectl("apply", "-f", e.file("range.yaml", "---\n{apiVersion: v1, kind: LimitRange, metadata: {name: small}, spec: {limits: [{type: Container, max: {cpu: 500m, memory: 1Gi}}]}}"))
	e.start()
	e.ApplyWorkflow("w", s.spec()+small+"tasks: [{name: a, duration: {a: 1s}, script: echo x > /f, produces: [{name: f, path: /f, to: 's3://"+s.b+"/f'}]}]")
	e.AwaitPhase("w", v1alpha1.WorkflowSucceeded)
	e.duopool(0, "cp", "w", "a", e.TempDir())
	e.MustKubectl("delete", "dwf", "w")
	e.Eventually("the run's files to go", func() bool { return len(e.objects(s.a)) == 0 })
}

func TestEachItemKeepsItsOwnFiles(t *testing.T) {
	e := withMounts(t)
	s := e.newStores()
	e.start()
	e.ApplyWorkflow("w", s.spec()+`tasks:
- name: fit
  forEach: [rate=0, rate=0.5, a/b, a%2Fb, `+strings.Repeat("é/", 70)+`]
  itemName: ${{ item }}
  args: ["${{ item }}"]
  script: mkdir /out; echo "$1" > /out/name.txt; touch /out/scratch
  produces: [{name: out, path: /out/*.txt}]
  duration: {a: 1s}
- name: count
  consumes: [{from: "${{ tasks.fit.files.out }}", path: /all}]
  script: echo $(find /all -type f | wc -l) $(cat /all/*/name.txt | sort -u | wc -l)
  outputs: [{name: files, stdout: true}]
  duration: {a: 1s}`)
	if outputs := *harness.StatusOfTask(e.AwaitPhase("w", v1alpha1.WorkflowSucceeded), "count").Outputs; outputs["files"] != "5 5" {
		t.Errorf("got %v", outputs)
	}
	var copied []string
	folder := e.TempDir()
	e.duopool(0, "cp", "w", "fit.rate=0", folder)
	e.Must(filepath.WalkDir(folder, func(path string, entry os.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			content, _ := os.ReadFile(path)
			copied = append(copied, string(content))
		}
		return err
	}))
	if !slices.Equal(copied, []string{"rate=0\n"}) {
		t.Errorf("copied %q", copied)
	}
}
