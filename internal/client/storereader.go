package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/client-go/tools/remotecommand"
	"k8s.io/client-go/util/exec"
	"k8s.io/streaming/pkg/httpstream"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/engine/record"
	"github.com/duopool/duopool/internal/engine/runstate"
	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/naming"
	"github.com/duopool/duopool/internal/text"
)

var errNotStored = errors.New("it is not in the store")

// StoreReader reads a run's stored files through a pod that it starts on first use. Going through a pod lets it reach
// volumes, servers inside the cluster, and buckets that only a pod's identity may access. The StoreReader itself reads no
// Secret.
type StoreReader struct {
	client *Client
	// wf is nil if the StoreReader reads the files that a WorkflowRecord lists. owner is the Workflow or WorkflowRecord that owns
	// the reader's pod, so that the pod is deleted with that object at the latest.
	wf         *v1alpha1.Workflow
	namespace  string
	owner      metav1.OwnerReference
	onProgress func(message string)

	once   sync.Once
	record *taskpod.RunFilesLocator
	pod    *corev1.Pod
	err    error
}

// NewStoreReader returns a StoreReader, which the caller must Close. onProgress receives messages while the reader's pod
// starts.
func (c *Client) NewStoreReader(wf *v1alpha1.Workflow, onProgress func(message string)) *StoreReader {
	owner := metav1.OwnerReference{APIVersion: v1alpha1.GroupVersion.String(), Kind: v1alpha1.WorkflowKind, Name: wf.Name, UID: wf.UID}
	return &StoreReader{client: c, wf: wf, namespace: wf.Namespace, owner: owner, onProgress: onProgress}
}

// NewKeptFileReader returns a StoreReader for the files that a WorkflowRecord lists, which outlive their run because they have
// `keep`. The caller must Close it.
func (c *Client) NewKeptFileReader(stored *v1alpha1.WorkflowRecord, onProgress func(message string)) (*StoreReader, error) {
	data, err := record.UnpackRunDetails(stored)
	if err != nil {
		return nil, err
	}
	if data.Storage == nil || len(data.Storage.Pod.Spec.Containers) == 0 {
		return nil, fmt.Errorf("the record %s does not say how to reach the store; fetch the files from their URLs", stored.Name)
	}
	owner := metav1.OwnerReference{APIVersion: v1alpha1.GroupVersion.String(), Kind: v1alpha1.WorkflowRecordKind, Name: stored.Name, UID: stored.UID}
	return &StoreReader{client: c, namespace: stored.Namespace, owner: owner, record: data.Storage, onProgress: onProgress}, nil
}

func (s *StoreReader) loadStoreAccessSettings(ctx context.Context) error {
	records := &v1alpha1.WorkflowSliceList{}
	err := s.client.Duopool.Get().Namespace(s.namespace).Resource("workflowslices").
		Param("labelSelector", v1alpha1.LabelStorage+"="+s.wf.Status.StorageID).Do(ctx).Into(records)
	if err != nil {
		return err
	} else if len(records.Items) == 0 && s.wf.Status.StorageID != "" && anyTaskHasStoredFiles(s.wf) {
		return fmt.Errorf("the WorkflowSlice that says how to reach the files of %s is missing; restore it, or look in the store for a folder whose name has %s",
			s.wf.Name, s.wf.Status.StorageID)
	} else if len(records.Items) == 0 {
		return errNotStored
	}
	newest := slices.MaxFunc(records.Items, func(a, b v1alpha1.WorkflowSlice) int { return a.CreationTimestamp.Compare(b.CreationTimestamp.Time) })
	s.record, err = runstate.DecodeStorageRecord(&newest)
	return err
}

func (s *StoreReader) startReaderPod(ctx context.Context) error {
	if s.record == nil {
		if err := s.loadStoreAccessSettings(ctx); err != nil {
			return err
		}
	}
	pod := s.record.FileReaderPod()
	pod.GenerateName, pod.Spec.TerminationGracePeriodSeconds = "duopool-read-", new(int64(1))
	pod.OwnerReferences = []metav1.OwnerReference{s.owner}
	create := func(pod *corev1.Pod) error {
		return s.client.Core.Post().Namespace(s.namespace).Resource("pods").Body(pod).Do(ctx).Into(pod)
	}
	if err := taskpod.CreateWithinNamespaceLimits(pod, create, func() taskpod.NamespaceLimits { return s.client.ReadNamespaceLimits(ctx, s.namespace) }); err != nil {
		return fmt.Errorf("starting a pod to read the store: %w", err)
	}
	s.pod = pod
	said := ""
	return wait.PollUntilContextCancel(ctx, 100*time.Millisecond, true, func(ctx context.Context) (bool, error) {
		current := &corev1.Pod{}
		err := s.client.Core.Get().Namespace(pod.Namespace).Resource("pods").Name(pod.Name).Do(ctx).Into(current)
		outcome := taskpod.Observe(current)
		if slow := time.Since(pod.CreationTimestamp.Time) > 10*time.Second; (slow || outcome.Reason != "") && said != "waiting "+outcome.Reason {
			said = "waiting " + outcome.Reason
			s.onProgress(fmt.Sprintf("Waiting for the pod %s, which reads the store. %s", pod.Name, text.SingleLine(outcome.Message, 300)))
		}
		if outcome.State > taskpod.Running {
			err = fmt.Errorf("the pod that reads the store has ended: %s", outcome.Message)
		}
		return outcome.State == taskpod.Running, err
	})
}

func anyTaskHasStoredFiles(wf *v1alpha1.Workflow) bool {
	return slices.ContainsFunc(wf.Status.Tasks, func(task v1alpha1.TaskStatus) bool { return task.Files != nil })
}

// Read writes a stored file or log to w. It looks in the store with the ID storeID first.
func (s *StoreReader) Read(ctx context.Context, read runner.ReadFileInstructions, storeID string, w io.Writer) error {
	if s.once.Do(func() { s.err = s.startReaderPod(ctx) }); s.err != nil {
		return s.err
	}
	for _, id := range slices.Sorted(maps.Keys(s.record.Stores)) {
		if read.Stores = append(read.Stores, s.record.Stores[id]); id == storeID {
			slices.Reverse(read.Stores)
		}
	}
	return s.execReadInPod(ctx, read, w)
}

// ReadKeptFile writes a file that was saved with `keep` to w, as an archive. The StoreReader must come from NewKeptFileReader.
func (s *StoreReader) ReadKeptFile(ctx context.Context, file v1alpha1.KeptFile, w io.Writer) error {
	location, found := s.record.LocationInNamespaceFolder(file.Store, naming.KeptFilePath(s.record.Workflow, file.Task, file.Name, file.Folder))
	if !found {
		return errNotStored
	}
	if s.once.Do(func() { s.err = s.startReaderPod(ctx) }); s.err != nil {
		return s.err
	}
	return s.execReadInPod(ctx, runner.ReadFileInstructions{Stores: []runner.Location{location}, Kept: &runner.FileKeptAfterRun{Bytes: file.Bytes, Folder: file.Folder}}, w)
}

// execReadInPod runs duopool-runner in the StoreReader's pod to read one file or log from a store, and copies the output to w.
func (s *StoreReader) execReadInPod(ctx context.Context, read runner.ReadFileInstructions, w io.Writer) error {
	address := s.client.Core.Post().Namespace(s.pod.Namespace).Resource("pods").Name(s.pod.Name).SubResource("exec").VersionedParams(
		&corev1.PodExecOptions{Container: s.pod.Spec.Containers[0].Name, Command: taskpod.StoredFileReadCommand(read), Stdout: true, Stderr: true}, s.client.parameters).URL()
	// A WebSocket is tried first, as in kubectl, because more proxies support it.
	socket, err := remotecommand.NewWebSocketExecutor(s.client.config, http.MethodGet, address.String())
	spdy, spdyErr := remotecommand.NewSPDYExecutor(s.client.config, http.MethodPost, address)
	if err = errors.Join(err, spdyErr); err != nil {
		return err
	}
	executor, err := remotecommand.NewFallbackExecutor(socket, spdy, func(err error) bool { return httpstream.IsUpgradeFailure(err) || httpstream.IsHTTPSProxyError(err) })
	if err != nil {
		return err
	}
	var complaints strings.Builder
	err = executor.StreamWithContext(ctx, remotecommand.StreamOptions{Stdout: w, Stderr: &complaints})
	switch exit, exited := errors.AsType[exec.CodeExitError](err); {
	case !exited:
		return err
	case exit.Code == runner.ExitNotFound:
		return errNotStored
	}
	last := strings.TrimSpace(complaints.String())
	return errors.New(strings.TrimPrefix(last[strings.LastIndex(last, "\n")+1:], "duopool-runner: "))
}

// Close deletes the reader's pod, even after Ctrl-C. A pod that is left behind ends by itself, and is deleted with its Workflow
// or WorkflowRecord.
func (s *StoreReader) Close(ctx context.Context) {
	if s.pod != nil {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
		defer cancel()
		_ = s.client.Core.Delete().Namespace(s.pod.Namespace).Resource("pods").Name(s.pod.Name).Do(ctx).Error()
	}
}
