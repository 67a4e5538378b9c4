package runstate

import (
	"slices"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
)

// The list of attempts only grows. Its newest entries are in the status, and from time to time they move into a slice that
// is never written again. No decision reads those slices, so a run goes on if one is lost.

// SliceNamesOf returns the names of all slices that a stored status needs.
func SliceNamesOf(status *v1alpha1.WorkflowStatus) []string {
	return slices.Concat(status.Slices, status.AttemptSlices)
}

// PackAttempts returns the slices into which to move a status's attempts, or nil while the attempts are few enough to
// stay in the status. owner is the Workflow's metadata. statusBytes is how many bytes the Workflow has for its status,
// or 0 if its tasks cannot go into slices.
func PackAttempts(owner *metav1.ObjectMeta, attempts []v1alpha1.Attempt, statusBytes int) (all []*v1alpha1.WorkflowSlice) {
	// A run that keeps all its tasks in its status has little room to spare.
	const inlineBytes, inlineBytesIfTight = 32 << 10, 8 << 10
	size, first := 0, 0
	for i := range attempts {
		const bytesBesideNames = 150
		size += bytesBesideNames + len(attempts[i].Task) + len(attempts[i].Node)
		if reason := attempts[i].Reason; reason != "" {
			size += len(`"reason":"","exitCode":-2147483648,`) + len(reason)
		}
		tooMany := first > 0 || size > inlineBytes || (statusBytes == 0 && size > inlineBytesIfTight)
		if size > maxOutputBytes || (i == len(attempts)-1 && tooMany) {
			all = append(all, ownedSlice(owner, sliceContent{Attempts: attempts[first : i+1]}.json()))
			size, first = 0, i+1
		}
	}
	return all
}

// LoadAttempts returns all of a status's attempts, including those in slices. get reads one slice.
func LoadAttempts(status *v1alpha1.WorkflowStatus, get func(name string) (*v1alpha1.WorkflowSlice, error)) ([]v1alpha1.Attempt, error) {
	contents, err := readSlices(status.AttemptSlices, get)
	if err != nil {
		return nil, err
	}
	var attempts []v1alpha1.Attempt
	for _, c := range contents {
		attempts = append(attempts, c.Attempts...)
	}
	return append(attempts, status.Attempts...), nil
}

// LoadNewestAttempts returns the attempts in the last of the named slices, oldest first. It reads no further back than it takes to find enough.
func LoadNewestAttempts(names []string, enough int, get func(name string) (*v1alpha1.WorkflowSlice, error)) (attempts []v1alpha1.Attempt, err error) {
	const slicesAtOnce = 8
	for len(names) > 0 && len(attempts) < enough {
		first := max(len(names)-slicesAtOnce, 0)
		older, err := LoadAttempts(&v1alpha1.WorkflowStatus{AttemptSlices: names[first:]}, get)
		if err != nil {
			return nil, err
		}
		attempts, names = append(older, attempts...), names[:first]
	}
	return attempts, nil
}
