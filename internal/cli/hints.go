package cli

import (
	"strings"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/internal/view/report"
)

// suggestedCommand returns a duopool command line to suggest to the user, in backquotes. The line includes the flags that select the
// current cluster and the given namespace.
func (a *app) suggestedCommand(namespace string, args ...string) string {
	args = append(args, "-n", namespace)
	if context := a.kube.overrides.CurrentContext; context != "" {
		args = append(args, "--context", context)
	}
	if kubeconfig := a.kube.kubeconfig; kubeconfig != "" {
		args = append(args, "--kubeconfig", kubeconfig)
	}
	for i, arg := range args {
		args[i] = text.ShellQuote(arg)
	}
	return "`" + a.name + " " + strings.Join(args, " ") + "`"
}

// newRunReport returns a report.Run that describes the Workflow at the current time.
func (a *app) newRunReport(wf *v1alpha1.Workflow) report.Run {
	return report.Run{Workflow: wf, Now: time.Now(), Command: func(args ...string) string { return a.suggestedCommand(wf.Namespace, args...) }}
}
