// Package doctor checks whether a cluster is set up to run Workflows, and says how to mend what it finds.
//
// It works with the user's own rights. A check that those do not allow is reported as skipped, and never as passed.
package doctor

import (
	"context"
	"fmt"
	"slices"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/version"

	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/client/machines"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/text"
)

// Status says how grave a Finding is.
type Status string

// A Fault keeps some Workflows from running, or makes their plans wrong. A Warning may be intended.
const (
	OK      Status = "OK"
	Warning Status = "Warning"
	Fault   Status = "Fault"
	Skipped Status = "Skipped"
)

// Finding is one result of a check.
type Finding struct {
	Check   string `json:"check"`
	Status  Status `json:"status"`
	Message string `json:"message"`
	Fix     string `json:"fix,omitempty"`
}

// Report is what `duopool doctor -o json` prints.
type Report struct {
	Namespace string    `json:"namespace"`
	Faults    int       `json:"faults"`
	Warnings  int       `json:"warnings"`
	Skipped   int       `json:"skipped"`
	Findings  []Finding `json:"findings"`
}

// Options say what to examine.
type Options struct {
	// Namespace is where Workflows are to run, and ServiceAccount is that of their pods.
	Namespace, ServiceAccount string
	// Pools and RunnerImage, if set, replace those of the installed controller.
	Pools       pools.Pools
	RunnerImage string
	// ReadOnly leaves out the checks that create a pod or a Workflow.
	ReadOnly bool
	// Timeout limits each wait for a pod or for the controller.
	Timeout time.Duration
	// OnFinding is called for each Finding as it is made.
	OnFinding func(Finding)
}

// examination is one run of all checks.
type examination struct {
	Options
	client *client.Client
	report Report
	// check names the check that is under way.
	check string

	cluster   version.Info
	installed installation
	// inventory is nil if the nodes could not be read.
	inventory *machines.Inventory
	// workflowsAreServed is true if the cluster has the kind Workflow. schedulerIsDown is true if task pods would get no node.
	workflowsAreServed, schedulerIsDown bool
}

// Examine runs all checks. It returns an error only if the cluster cannot be reached, or ctx ends.
func Examine(ctx context.Context, c *client.Client, opts Options) (_ Report, err error) {
	e := &examination{Options: opts, client: c, report: Report{Namespace: opts.Namespace}}
	if e.cluster, err = client.GetJSON[version.Info](ctx, c, "/version", nil); err != nil {
		return Report{}, err
	}
	for _, check := range []struct {
		name string
		run  func(context.Context)
	}{
		{"installation", e.checkInstallation},
		{"versions", e.checkVersions},
		{"crds", e.checkCRDs},
		{"controller", e.checkControllerAnswers},
		{"rights", e.checkRights},
		{"pools", e.checkPoolsHaveNodes},
		{"overlap", e.checkOverlaps},
		{"taints", e.checkTaints},
		{"gpus", e.checkAccelerators},
		{"quotas", e.checkQuotasAndLimitRanges},
		{"extender", e.checkSchedulerAndExtender},
		{"runner", e.checkImageVolumes},
		{"stores", e.checkStoresFromPods},
	} {
		e.check = check.name
		if check.run(ctx); ctx.Err() != nil {
			return Report{}, context.Cause(ctx)
		}
	}
	return e.report, nil
}

func (e *examination) add(status Status, message, fix string) {
	const longest = 1500
	finding := Finding{Check: e.check, Status: status, Message: text.SingleLine(message, longest), Fix: text.SingleLine(fix, longest)}
	switch e.report.Findings = append(e.report.Findings, finding); status {
	case Fault:
		e.report.Faults++
	case Warning:
		e.report.Warnings++
	case Skipped:
		e.report.Skipped++
	}
	if e.OnFinding != nil {
		e.OnFinding(finding)
	}
}

// passUnlessFound records that the current check has passed, unless it has found something.
func (e *examination) passUnlessFound(message string) {
	if !slices.ContainsFunc(e.report.Findings, func(f Finding) bool { return f.Check == e.check }) {
		e.add(OK, message, "")
	}
}

// couldNot records a request that has failed. action completes the words "could not".
func (e *examination) couldNot(action string, err error) {
	if message := fmt.Sprintf("Could not %s: %s", action, err); apierrors.IsForbidden(err) {
		e.add(Skipped, message, "Run the doctor as a user who may.")
	} else {
		e.add(Fault, message, "Run the doctor again, and look at the API server if this stays.")
	}
}

// valuePath returns where the chart's values have a flavor's field.
func valuePath(f *pools.Flavor, field string) string {
	pool := [...]string{"pools.a", "pools.b"}[f.ID.Pool()]
	if f.Name == "" {
		return pool + "." + field
	}
	return fmt.Sprintf("%s.flavors[name=%s].%s", pool, f.Name, field)
}
