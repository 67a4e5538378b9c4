package workflow

import (
	"errors"
	"regexp"
	"strconv"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/engine/taskstatus"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/naming"
)

// reasonCreateFailed is the reason for every temporary refusal that does not come from a quota.
const reasonCreateFailed = "CreateFailed"

// templateAndPool identifies the pods with one template on one pool. They request the same resources, so a quota treats them alike.
type templateAndPool struct {
	template *dag.Template
	pool     v1alpha1.Pool
	flavor   string
}

func templateAndPoolOf(launch decision.PodToCreate) templateAndPool {
	return templateAndPool{launch.Task.Template, launch.Pool, launch.Flavor}
}

// podRefusalTracker remembers which of a Workflow's pods could not be created, and when to try again.
type podRefusalTracker struct {
	byAttempt map[naming.Attempt]decision.PodRefusal
	retryAt   map[templateAndPool]time.Time
}

func newRefusalTracker() podRefusalTracker {
	return podRefusalTracker{byAttempt: map[naming.Attempt]decision.PodRefusal{}, retryAt: map[templateAndPool]time.Time{}}
}

// recordRefusal notes that a pod could not be created, and sets the time of the next try. The longer the creation has been
// failing, the longer the wait. All pods with the same template and pool are tried again together.
func (t *podRefusalTracker) recordRefusal(launch decision.PodToCreate, err error, now time.Time) {
	refusal := decision.PodRefusal{
		Pool: launch.Pool, Flavor: launch.Flavor, Reason: refusalReason(err), Message: refusalMessage(err), Since: now,
		InDoubt: !apierrors.IsForbidden(err), PodsOverQuota: podsOverQuota(err),
	}
	if refusal.PodsOverQuota > 0 {
		refusal.Message += "; finished pods count too, so delete old Workflows or give them a ttlAfterFinished"
	}
	if old, ok := t.byAttempt[launch.Attempt]; ok && old.Pool == refusal.Pool && old.Flavor == refusal.Flavor && old.Reason == refusal.Reason {
		refusal.Since = old.Since
	}
	// A failed request may still have created the pod, so the pod's slots stay reserved until the time refusal.DoubtEnds. A
	// request with no response can take effect only within the API server's timeout. If the server keeps returning errors, the
	// slots are reserved for that long after the first error.
	const requestTimeout = time.Minute
	if unanswered := apierrors.IsTimeout(err) || apierrors.ReasonForError(err) == metav1.StatusReasonUnknown; unanswered {
		refusal.DoubtEnds = now.Add(requestTimeout)
	} else if refusal.InDoubt {
		refusal.DoubtEnds = refusal.Since.Add(requestTimeout)
	}
	if refusal.Reason != taskstatus.ReasonPodRefused {
		if !t.retryAt[templateAndPoolOf(launch)].After(now) {
			t.retryAt[templateAndPoolOf(launch)] = now.Add(min(250*time.Millisecond+now.Sub(refusal.Since)/4, 5*time.Second))
		}
		refusal.RetryAt = t.retryAt[templateAndPoolOf(launch)]
	}
	t.byAttempt[launch.Attempt] = refusal
}

// delayRetriesForQuotaRecount delays the retries of pods that a quota on count/pods has refused. That gives Kubernetes' quota controller
// time to notice the finished pods that were deleted to make room. Another refusal before then would make Duopool delete
// more pods.
func (t *podRefusalTracker) delayRetriesForQuotaRecount(now time.Time) {
	for attempt, refusal := range t.byAttempt {
		if refusal.PodsOverQuota > 0 {
			refusal.PodsOverQuota, refusal.RetryAt = 0, now.Add(500*time.Millisecond)
			t.byAttempt[attempt] = refusal
		}
	}
}

// podCountQuota matches the used and the allowed number of pods in a quota's error message. That message lists only the
// resources that are exceeded.
var podCountQuota = regexp.MustCompile(`used: \S*count/pods=(\d+)(k?)\S* limited: \S*count/pods=(\d+)(k?)`)

// podsOverQuota returns how many pods must be deleted before a quota on count/pods admits one more. It returns 0 for any
// other error.
func podsOverQuota(err error) int {
	match := podCountQuota.FindStringSubmatch(err.Error())
	if match == nil {
		return 0
	}
	// A resource quantity prints 2000 as 2k.
	number := func(digits, suffix string) int {
		n, _ := strconv.Atoi(digits + strings.Replace(suffix, "k", "000", 1)) // The pattern admits only digits.
		return n
	}
	return number(match[1], match[2]) - number(match[3], match[4]) + 1
}

// notYetAllowed matches refusals that end by themselves: a quota that has not been counted yet, a service account that has
// not been created yet, and rights that the controller has not been granted yet.
var notYetAllowed = regexp.MustCompile(`status unknown for quota|serviceaccount "[^"]*" not found|cannot (create|get) resource|not yet ready to handle request`)

// refusalReason classifies the error of a pod's creation. The API server uses one status code for quotas, policies and
// RBAC, so only the message tells them apart.
func refusalReason(err error) string {
	switch forbidden := apierrors.IsForbidden(err); {
	case forbidden && strings.Contains(err.Error(), "exceeded quota"):
		return taskstatus.ReasonQuotaExceeded
	case forbidden && (notYetAllowed.MatchString(err.Error()) || apierrors.HasStatusCause(err, corev1.NamespaceTerminatingCause)):
		return reasonCreateFailed
	// The API server passes these on as internal errors, from etcd and from its client.
	case strings.Contains(err.Error(), "etcdserver: request is too large"), strings.Contains(err.Error(), "trying to send message larger than max"):
		return taskstatus.ReasonPodRefused
	case forbidden, apierrors.IsInvalid(err), apierrors.IsBadRequest(err), apierrors.IsRequestEntityTooLargeError(err), errors.Is(err, errNameTaken):
		return taskstatus.ReasonPodRefused
	}
	return reasonCreateFailed
}

var podNamePrefix = regexp.MustCompile(`^pods "[^"]*" is forbidden: `)

// refusalMessage returns an error's message without the pod's name, since that pod does not exist.
func refusalMessage(err error) string { return podNamePrefix.ReplaceAllString(err.Error(), "") }
