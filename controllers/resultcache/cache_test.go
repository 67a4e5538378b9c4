package resultcache

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	clocktesting "k8s.io/utils/clock/testing"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/controllers/internal/controllertest"
	"github.com/duopool/duopool/internal/engine/cacheindex"
	"github.com/duopool/duopool/internal/engine/decision"
	"github.com/duopool/duopool/internal/pod/taskpod"
	"github.com/duopool/duopool/internal/spec/dag"
	"github.com/duopool/duopool/internal/spec/pools"
)

type fixture struct {
	*controllertest.Client
	clock *clocktesting.FakeClock
	cache *Cache
}

var first = types.NamespacedName{Namespace: "ns", Name: "first"}

func newFixture(t *testing.T) *fixture {
	f := &fixture{Client: controllertest.New(t, nil), clock: clocktesting.NewFakeClock(time.Now())}
	f.restart()
	return f
}

func (f *fixture) restart() {
	f.cache = New(f, f, Options{Builder: taskpod.Builder{Pools: pools.Default(), RunnerImage: "runner"}, MaxAge: time.Hour, Clock: f.clock})
	f.Must(f.cache.findNamespacesWithShards(f.T.Context()))
}

func (f *fixture) open(key types.NamespacedName) decision.ResultCache {
	opened, err := f.cache.ForWorkflow(f.T.Context(), key, true)
	f.Must(err)
	return opened
}

// put stores a result that has a file.
func (f *fixture) put() {
	d, _ := dag.Build(&v1alpha1.WorkflowSpec{
		Pools: v1alpha1.Pools{A: v1alpha1.PoolSpec{Store: &v1alpha1.Store{URL: "s3://bucket"}}}, Tasks: []v1alpha1.Task{{Name: "t", Image: "i"}},
	}, pools.Default())
	entry := cacheindex.Entry{ID: "entry", StoredAt: f.clock.Now().UnixMilli(), Files: []v1alpha1.FileStatus{{Name: "f", Store: d.Stores[0].ID}}}
	f.open(first).Put("key", entry, d.Tasks[0].Template, &taskpod.StorageAccess{Stores: d.Stores})
}

func (f *fixture) expectFound(want bool) {
	f.T.Helper()
	if _, found := f.open(first).Find("key"); found != want {
		f.T.Fatalf("found is %t", found)
	}
}

func (f *fixture) sweepAfter(wait time.Duration) error {
	f.clock.Step(wait)
	return f.cache.sweep(f.T.Context(), f.cache.find("ns", true))
}

func TestResultSurvivesAFailedWriteAndARestart(t *testing.T) {
	f := newFixture(t)
	f.put()
	f.Fail = func(string, client.Object) error { return errors.New("injected") }
	f.cache.Flush(t.Context(), "ns")
	f.Fail = nil
	f.cache.Flush(t.Context(), "ns")
	f.restart()
	f.expectFound(true)
	f.Must(f.DeleteAllOf(t.Context(), &v1alpha1.CacheShard{}, client.InNamespace("ns")))
	f.expectFound(false)
}

func TestExpiredFilesAreForgottenOnlyOnceAPodHasDeletedThem(t *testing.T) {
	f := newFixture(t)
	f.put()
	f.Must(f.sweepAfter(time.Second))
	f.restart()
	for _, exitCode := range []int32{1, 0} {
		f.clock.Step(2 * time.Hour)
		f.Must(f.sweepAfter(0))
		pod := &corev1.Pod{}
		f.Must(f.Get(t.Context(), types.NamespacedName{Namespace: "ns", Name: removalPodName}, pod))
		if args := fmt.Sprint(pod.Spec.Containers[0].Args); !strings.Contains(args, `s3://bucket/duopool.io/ns/cache/entry"`) {
			t.Fatalf("the pod has the arguments %s", args)
		}
		f.EndPod(pod, exitCode, "", f.clock.Now())
		if err := f.sweepAfter(time.Second); (err == nil) != (exitCode == 0) {
			t.Fatalf("exit code %d gives the error %v", exitCode, err)
		}
	}
	f.Must(f.sweepAfter(2 * time.Hour))
	if f.expectFound(false); f.ListNames(&corev1.PodList{}) != "" {
		t.Error("the folder is deleted again")
	}
}

func TestRunningTaskHasItsClaimAfterARestart(t *testing.T) {
	f, wf := newFixture(t), &v1alpha1.Workflow{ObjectMeta: metav1.ObjectMeta{Namespace: "ns", Name: "first"}}
	var woken []string
	f.cache.OnClaimReleased(func(key types.NamespacedName) { woken = append(woken, key.Name) })
	wf.Status.Tasks = []v1alpha1.TaskStatus{{Name: "t", Phase: v1alpha1.TaskRunning, Cache: &v1alpha1.CacheStatus{Phase: v1alpha1.CacheMissed, Key: "key"}}}
	f.cache.RestoreClaims(wf)
	holder := f.open(types.NamespacedName{Namespace: "ns", Name: "second"}).Claim("key", "t")
	if f.cache.ReleaseClaims(first); holder.Workflow != "first" || !slices.Equal(woken, []string{"second"}) {
		t.Errorf("%v had the claim, and %q were woken", holder, woken)
	}
}
