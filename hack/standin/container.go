package standin

import (
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/ptr"

	"github.com/duopool/duopool/hack/proc"
)

// runContainer runs a container's command until it ends or is told to stop, and reports success.
func (r *simulatedPod) runContainer(c corev1.Container, status *corev1.ContainerStatus, stop <-chan struct{}) (succeeded bool) {
	startedAt := metav1.Now()
	process, err := r.startContainerProcess(c)
	if err != nil {
		const cannotStart = 128
		r.updateStatus(func() {
			status.State = terminatedState(cannotStart, startedAt)
			status.State.Terminated.Reason, status.State.Terminated.Message = "StartError", err.Error()
		})
		return false
	}
	r.updateStatus(func() {
		status.State, status.Ready = corev1.ContainerState{Running: &corev1.ContainerStateRunning{StartedAt: startedAt}}, true
	})
	select {
	case <-process.Done:
	case <-r.kubelet.ctx.Done():
		process.Stop(0)
	case <-stop:
		r.sendKillingEvent(c)
		process.Stop(r.gracePeriod())
	}
	state := terminatedState(process.ExitCode(), startedAt)
	// As a kubelet does, keep the last 4 KiB of the termination message. Then cut that to the container's equal share of
	// the 12 KiB that a pod's messages may have together.
	message, _ := os.ReadFile(r.terminationMessagePath(c.Name)) // A missing file means an empty message.
	message = message[max(len(message)-4<<10, 0):]
	state.Terminated.Message = string(message[:min(len(message), 12<<10/(len(r.pod.Spec.InitContainers)+len(r.pod.Spec.Containers)))])
	if len(message) == 0 && process.ExitCode() != 0 && c.TerminationMessagePolicy == corev1.TerminationMessageFallbackToLogsOnError {
		log, _ := os.ReadFile(r.logPath(c.Name)) // A missing log means an empty message.
		state.Terminated.Message = string(log[max(len(log)-2048, 0):])
	}
	r.updateStatus(func() {
		status.State, status.Ready = state, false
		r.setFinalPhaseIfAllEnded()
	})
	return process.ExitCode() == 0
}

func (r *simulatedPod) gracePeriod() time.Duration {
	select {
	case <-r.deleted:
		return r.grace
	default:
		return time.Duration(*r.pod.Spec.TerminationGracePeriodSeconds) * time.Second
	}
}

func (r *simulatedPod) dir() string { return filepath.Join(r.kubelet.Dir, string(r.pod.UID)) }

func (r *simulatedPod) logPath(container string) string {
	return filepath.Join(r.dir(), container+".log")
}

func (r *simulatedPod) homeDir() string { return filepath.Join(r.dir(), "home") }

func (r *simulatedPod) baseEnv() []string {
	// The AWS metadata service is disabled, so that a pod does not use this machine's own cloud credentials.
	return []string{"PATH=" + os.Getenv("PATH"), "HOME=" + r.homeDir(), "HOSTNAME=" + r.pod.Name, "AWS_EC2_METADATA_DISABLED=true"}
}

var variableReference = regexp.MustCompile(`\$\$|\$\([^)]*\)`)

func (r *simulatedPod) startContainerProcess(c corev1.Container) (*proc.Process, error) {
	if err := os.MkdirAll(r.homeDir(), 0o700); err != nil {
		return nil, err
	}
	values := map[string]string{}
	// As in Kubernetes, $(NAME) becomes the value of an earlier environment variable if there is one, and $$ becomes $.
	expand := func(s string) string {
		return variableReference.ReplaceAllStringFunc(s, func(match string) string {
			if match == "$$" {
				return "$"
			}
			if value, ok := values[match[2:len(match)-1]]; ok {
				return value
			}
			return match
		})
	}
	env := r.baseEnv()
	for _, variable := range c.Env {
		values[variable.Name] = expand(variable.Value)
		if from := variable.ValueFrom; from != nil && from.ConfigMapKeyRef != nil {
			configMap, err := r.kubelet.Client.CoreV1().ConfigMaps(r.pod.Namespace).Get(r.kubelet.ctx, from.ConfigMapKeyRef.Name, metav1.GetOptions{})
			if err != nil && !ptr.Deref(from.ConfigMapKeyRef.Optional, false) {
				return nil, err
			}
			values[variable.Name] = configMap.Data[from.ConfigMapKeyRef.Key]
		}
		env = append(env, variable.Name+"="+values[variable.Name])
	}
	if len(c.Command) == 0 {
		return nil, errors.New("a stand-in node has no image to take an entrypoint from; give the container a command")
	}
	words := slices.Concat(c.Command, c.Args)
	for i := range words {
		words[i] = expand(words[i])
	}
	cmd, err := r.buildCommand(c, words)
	if err != nil {
		return nil, err
	}
	// The variables of this container may hold the task's script.
	if !r.kubelet.sandboxed && c.Name == "duopool-install" {
		r.rewriteMountPaths(c, env)
	}
	cmd.Dir, cmd.Env = r.homeDir(), env
	return proc.Start(cmd, r.logPath(c.Name))
}

func terminatedState(code int32, startedAt metav1.Time) corev1.ContainerState {
	reason := "Completed"
	if code != 0 {
		reason = "Error"
	}
	now := metav1.Now()
	return corev1.ContainerState{Terminated: &corev1.ContainerStateTerminated{
		ExitCode: code, Reason: reason, StartedAt: startedAt, FinishedAt: now, ContainerID: containerIDPrefix + now.Format(time.RFC3339Nano),
	}}
}

const containerIDPrefix = "stand-in://"

// ContainerEndTime returns when a container ended. The time is exact if this package ran the container, because it puts the time in
// the container's ID. Otherwise the time is rounded down to a second.
func ContainerEndTime(end *corev1.ContainerStateTerminated) time.Time {
	if exact, err := time.Parse(containerIDPrefix+time.RFC3339Nano, end.ContainerID); err == nil {
		return exact
	}
	return end.FinishedAt.Time
}
