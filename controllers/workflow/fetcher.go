package workflow

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	corev1client "k8s.io/client-go/kubernetes/typed/core/v1"
	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/text"
)

const (
	// fetchesPerWorkflow limits how many logs one Workflow reads at once. The limit is for each Workflow, so that reads
	// that hang on a dead node do not delay other Workflows.
	fetchesPerWorkflow = 4
	logTimeout         = 30 * time.Second
)

// outputFetcher reads tasks' outputs from their pods' logs in the background. It retries a failed read until that read is
// cancelled.
type outputFetcher struct {
	pods  corev1client.PodsGetter
	clock clock.Clock

	// ctx and queue are set before the first reconcile.
	ctx   context.Context
	queue workQueue
}

// workflowOutputFetches holds a Workflow's log reads that are under way or done, by the pod's name.
type workflowOutputFetches struct {
	mu      sync.Mutex
	cancel  map[string]context.CancelFunc
	fetched map[string]decision.FetchedOutputs
	running chan struct{}
}

func (f *workflowOutputFetches) fetchedOutputsByPod() map[string]decision.FetchedOutputs {
	f.mu.Lock()
	defer f.mu.Unlock()
	return maps.Clone(f.fetched)
}

// cancelAllExcept stops and forgets the reads of all pods but the named ones.
func (f *workflowOutputFetches) cancelAllExcept(names sets.Set[string]) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for name, cancel := range f.cancel {
		if !names.Has(name) {
			cancel()
			delete(f.cancel, name)
			delete(f.fetched, name)
		}
	}
}

// logReader reads something from a pod's log.
type logReader func(ctx context.Context, namespace string, pod *taskpod.Pod) (decision.FetchedOutputs, error)

// setPodsToFetch begins to read the outputs of some pods and the last lines of others, and stops the Workflow's other reads.
func (o *outputFetcher) setPodsToFetch(s *workflowState, forOutputs, forLogEnd []*taskpod.Pod) {
	type request struct {
		pod  *taskpod.Pod
		read logReader
	}
	f, wanted := &s.fetches, map[string]request{}
	for _, pod := range forOutputs {
		wanted[pod.Name] = request{pod, o.readOutputsFromLog}
	}
	for _, pod := range forLogEnd {
		wanted[decision.LogEndKey(pod)] = request{pod, o.readEndOfLog}
	}
	f.cancelAllExcept(sets.KeySet(wanted))
	f.mu.Lock()
	defer f.mu.Unlock()
	for name, r := range wanted {
		if f.cancel == nil {
			f.cancel, f.fetched, f.running = map[string]context.CancelFunc{}, map[string]decision.FetchedOutputs{}, make(chan struct{}, fetchesPerWorkflow)
		}
		if f.cancel[name] == nil {
			var ctx context.Context
			ctx, f.cancel[name] = context.WithCancel(o.ctx)
			go o.fetchUntilDone(ctx, s.key, f, name, r.pod, r.read)
		}
	}
}

func (o *outputFetcher) fetchUntilDone(ctx context.Context, key types.NamespacedName, f *workflowOutputFetches, name string, pod *taskpod.Pod, read logReader) {
	began := o.clock.Now()
	for delay := 200 * time.Millisecond; ; delay = min(2*delay, 10*time.Second) {
		select {
		case <-ctx.Done():
			return
		case f.running <- struct{}{}:
		}
		result, err := read(ctx, key.Namespace, pod)
		<-f.running
		if err != nil {
			result.Err = err.Error()
			// A task whose log has been unreadable for long, as FailingSince shows, may be run again. That would not help if the
			// controller lacks the right to read logs.
			if !apierrors.IsForbidden(err) {
				result.FailingSince = began
			}
		}
		f.mu.Lock()
		if ctx.Err() == nil {
			f.fetched[name] = result
		}
		f.mu.Unlock()
		o.queue.Add(reconcile.Request{NamespacedName: key})
		if err == nil {
			return
		}
		select {
		case <-ctx.Done():
		case <-o.clock.After(delay):
		}
	}
}

func (o *outputFetcher) readOutputsFromLog(ctx context.Context, namespace string, pod *taskpod.Pod) (decision.FetchedOutputs, error) {
	ctx, cancel := context.WithTimeout(ctx, logTimeout)
	defer cancel()
	read := func(opts *corev1.PodLogOptions, use func(io.Reader) error) error {
		log, err := o.pods.Pods(namespace).GetLogs(pod.Name, opts).Stream(ctx)
		if err != nil {
			return err
		}
		defer log.Close()
		return use(log)
	}
	result, sources := decision.FetchedOutputs{Outputs: map[string]string{}}, pod.Sources()
	if report, _ := runner.ParseReport(pod.Report); report.InLog != nil { // The decision has already handled a bad report.
		err := read(&corev1.PodLogOptions{Container: sources.Reporter, TailLines: new(report.InLog.TailLinesToRequest())}, func(log io.Reader) error {
			outputs, err := report.InLog.ReadOutputs(log)
			maps.Copy(result.Outputs, outputs)
			return err
		})
		if err != nil {
			return result, err
		}
	}
	if len(sources.FromLog) == 0 {
		return result, nil
	}
	// The log has both standard output and standard error, because the API server refuses a request for only one of them
	// unless an alpha feature gate is on.
	err := read(&corev1.PodLogOptions{Container: pod.MainContainer}, func(log io.Reader) error {
		stdout, err := runner.ReadUpToOutputLimit(log)
		if err != nil {
			return err
		}
		// A kubelet that has lost a log answers 200, with this text as the log (GetContainerLogs in
		// pkg/kubelet/kuberuntime).
		if bytes.HasPrefix(stdout, []byte("unable to retrieve container logs for ")) {
			return fmt.Errorf("%.200s", stdout)
		}
		// Outputs with a path are dropped. Otherwise anyone who may annotate the pod could make the controller read the
		// controller's own files.
		outputs, invalid := runner.CollectOutputs(slices.DeleteFunc(sources.FromLog, func(o runner.OutputSpec) bool { return o.Path != "" }), stdout)
		if maps.Copy(result.Outputs, outputs); invalid != nil {
			result.Invalid = invalid.Error()
		}
		return nil
	})
	return result, err
}

// readEndOfLog reads as much of a log's end as a kubelet puts into the message of a container that has failed.
func (o *outputFetcher) readEndOfLog(ctx context.Context, namespace string, pod *taskpod.Pod) (decision.FetchedOutputs, error) {
	const lines, mostBytesRead, mostBytesKept = 80, 1 << 20, 2 << 10
	log, err := o.pods.Pods(namespace).GetLogs(pod.Name, &corev1.PodLogOptions{Container: pod.MainContainer, TailLines: new(int64(lines)), LimitBytes: new(int64(mostBytesRead))}).DoRaw(ctx)
	if err != nil {
		return decision.FetchedOutputs{}, err
	}
	var end strings.Builder
	for line := range bytes.Lines(log[max(len(log)-mostBytesKept, 0):]) {
		end.WriteString(text.SanitizeLogLine(strings.ToValidUTF8(string(line), ""), false) + "\n")
	}
	return decision.FetchedOutputs{LogEnd: end.String()}, nil
}
