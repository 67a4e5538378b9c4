package dag

import (
	"slices"

	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/apimachinery/pkg/util/validation/field"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/apis/v1alpha1"
)

const (
	// MaxRetries is the most retries that a task can have.
	MaxRetries = 100
	// MaxDisruptions is how many pods a task may lose through no fault of its own.
	MaxDisruptions = 10
	// MaxExitCode is the highest exit code of a process.
	MaxExitCode = 255
)

// These are the reasons for failures that do not come from the task's own command.
const (
	// ReasonOutputError means that the command succeeded, but its outputs are missing or malformed.
	ReasonOutputError = "OutputError"
	// ReasonFileError means that a file could not be downloaded, uploaded or copied.
	ReasonFileError = "FileError"
)

func (c *Checker) checkRetries(spec *v1alpha1.Task, path *field.Path) {
	if spec.Retries < 0 || spec.Retries > MaxRetries {
		c.AddErrors(field.Invalid(path.Child("retries"), spec.Retries, validation.InclusiveRangeError(0, MaxRetries)))
	}
	for i, code := range spec.NoRetryOn {
		if code < 1 || code > MaxExitCode {
			c.AddErrors(field.Invalid(path.Child("noRetryOn").Index(i), code, "must be an exit code from 1 to 255"))
		}
	}
	if len(spec.NoRetryOn) > MaxExitCode {
		c.AddErrors(field.TooMany(path.Child("noRetryOn"), len(spec.NoRetryOn), MaxExitCode))
	}
	if len(spec.NoRetryOn) > 0 && spec.Object != nil {
		c.AddErrors(field.Forbidden(path.Child("noRetryOn"), "an object has no exit code; remove one of the two"))
	}
}

// OutOfAttempts reports whether a task has failed for good.
func OutOfAttempts(status *v1alpha1.TaskStatus, spec *v1alpha1.Task) bool {
	if status.Phase != v1alpha1.TaskFailed {
		return false
	}
	isError := status.Reason == ReasonOutputError || status.Reason == ReasonFileError
	return status.Failures > spec.Retries || status.Disruptions > MaxDisruptions || (isError && !ptr.Deref(spec.RetryErrors, true)) || HadBadInput(spec, status.Reason, status.ExitCode)
}

// HadBadInput reports whether a task's own command has ended with one of the exit codes in noRetryOn.
func HadBadInput(spec *v1alpha1.Task, reason string, exitCode int32) bool {
	// These are the reasons that a container runtime gives a main container that has run.
	return (reason == "Error" || reason == "OOMKilled") && slices.Contains(spec.NoRetryOn, exitCode)
}
