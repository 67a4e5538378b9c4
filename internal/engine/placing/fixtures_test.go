package placing_test

import (
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
)

const (
	ms = time.Millisecond
	s  = time.Second

	running   = v1alpha1.WorkflowRunning
	failed    = v1alpha1.WorkflowFailed
	succeeded = v1alpha1.WorkflowSucceeded
)

const crossing = `
tasks:
- {name: a, duration: {a: 2s}, outputDelay: {aToB: 3s}}
- {name: b, dependsOn: [a], duration: {b: 1s}}`

const either = "\ntasks: [{name: a, duration: {a: 1h, b: 1s}}]"

const hog = "tasks: [{name: hog, duration: {b: 1h}}]"

const (
	quick   = "duration: {a: 1s}"
	jsonOut = "outputs: [{name: out, path: /out, format: JSON}], " + quick
)

const twoSteps = `graphs:
- name: g
  tasks:
  - {name: first, outputs: [{name: out, stdout: true}], duration: {a: 1h}}
  - {name: second, args: ["${{ tasks.first.outputs.out }}"], duration: {a: 1h}}`
