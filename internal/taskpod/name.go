// Package taskpod builds the pod of a task's attempt, and reads back what became of it.
package taskpod

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"regexp"
	"strings"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/validation"
)

// Attempt identifies one pod within a Workflow. The pool is no part of it, so that the API server
// itself refuses a second pod for an attempt even if the task has since been planned elsewhere.
type Attempt struct {
	Task string
	// Generation tells the attempts before an edit from those after it.
	Generation int64
	Number     int32
	// Transfer is empty unless the pod copies one of the task's files. Number then counts those pods.
	Transfer string
}

const hashLength = 10

func hash(s string) string {
	sum := sha256.Sum256([]byte(s))
	return hex.EncodeToString(sum[:hashLength/2])
}

// suffix ends the pod's name. Pods of a run under way are found by it, so it must never change.
func (a Attempt) suffix(owner types.UID) string {
	return "-" + hash(fmt.Sprintf("%s/%s/%d/%d%s", owner, a.Task, a.Generation, a.Number, a.Transfer))
}

var notInHostname = regexp.MustCompile(`[^a-z0-9]+`)

// PodName returns the name of the attempt's pod: readable, a valid host name, and distinct for
// each Workflow, task and attempt however alike their names are.
func (a Attempt) PodName(workflow string, owner types.UID) string {
	const room = validation.DNS1123LabelMaxLength - hashLength - len("--")
	kind, _, _ := strings.Cut(a.Transfer, "/")
	task := shorten(notInHostname.ReplaceAllString(strings.ToLower(strings.TrimSpace(kind+" "+a.Task)), "-"), room-min(len(workflow), room/2))
	return shorten(notInHostname.ReplaceAllString(workflow, "-"), room-len(task)) + "-" + task + a.suffix(owner)
}

// couldName reports whether a pod's name is the attempt's under any UID. workflow may be cut as in a
// label, which leaves more of it than a pod's name has.
func (a Attempt) couldName(workflow, pod string) bool {
	name := a.PodName(workflow, "")
	return len(pod) == len(name) && strings.HasPrefix(pod, name[:len(name)-hashLength])
}

var notInLabel = regexp.MustCompile(`[^-A-Za-z0-9_.]+`)

// LabelValue returns the name of a Workflow or a task as it stands in a label. The name must begin
// with a letter or a digit.
func LabelValue(name string) string {
	if len(name) <= validation.LabelValueMaxLength && !notInLabel.MatchString(name) && strings.TrimRight(name, "-_.") == name {
		return name
	}
	return shorten(notInLabel.ReplaceAllString(name, "-"), validation.LabelValueMaxLength-hashLength-1) + "-" + hash(name)
}

func shorten(s string, length int) string { return strings.TrimRight(s[:min(len(s), length)], "-.") }
