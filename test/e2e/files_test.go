//go:build e2e

package e2e

import (
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/hack/s3server"
	"github.com/duopool/duopool/test/harness"
)

var (
	s3      *s3server.Server
	buckets [2]string
)

// storeValues are the chart's values for a bucket for each pool.
func storeValues() string {
	return fmt.Sprintf(`--set-json=pools={"a":{"store":{"url":"s3://%s?endpoint=%s","secretName":"store"}},"b":{"store":{"url":"s3://%s?endpoint=%[2]s","secretName":"store"}}}`,
		buckets[0], s3.Endpoint, buckets[1])
}

func createStoreSecret(n *harness.Namespace) {
	n.MustKubectl("create", "secret", "generic", "store", "--from-literal=AWS_ACCESS_KEY_ID="+s3.AccessKey, "--from-literal=AWS_SECRET_ACCESS_KEY="+s3.SecretKey)
}

func awaitNoObjects(n *harness.Namespace) {
	n.Eventually("the files to go", func() bool {
		a, errA := s3.ListObjectKeys(n.Context(), buckets[0])
		b, errB := s3.ListObjectKeys(n.Context(), buckets[1])
		return errA == nil && errB == nil && len(a)+len(b) == 0
	})
}

func testVideo(n *harness.Namespace) {
	createStoreSecret(n)
	n.Log(duopool(n, "run", filepath.Join(n.Root, "examples", "video.yaml"), "-p", "image=localhost/ffmpeg:e2e"))
	if node := n.AwaitPod("encode.003", 1, nil).Spec.NodeName; node != "gpu" {
		n.Errorf("it encoded on %s", node)
	}
	// The segments cross once for all four readers, and each result crosses back.
	if nodes := n.MustKubectl("get", "pods", "-l", v1alpha1.LabelTransfer, "-o", "jsonpath={.items[*].spec.nodeName}"); nodes != "cpu cpu cpu cpu cpu" {
		n.Errorf("the transfers ran on %q", nodes)
	}
	into := n.TempDir()
	duopool(n, "cp", "video", "join", into)
	duopool(n, "cp", "video", "thumbnails", into)
	probe, err := exec.Command("ffprobe", "-v", "error", "-count_frames", "-show_entries", "stream=codec_name,width,nb_read_frames", "-of", "csv=p=0", filepath.Join(into, "film.mp4")).CombinedOutput()
	pictures, _ := filepath.Glob(filepath.Join(into, "pictures", "*.jpg"))
	if err != nil || strings.TrimSpace(string(probe)) != "h264,640,200" || len(pictures) != 8 {
		n.Errorf("ffprobe says %s (%v), and there are %d pictures", probe, err, len(pictures))
	}
	n.MustKubectl("delete", "pods", "--all")
	n.ExpectContains(duopool(n, "logs", "video", "encode.002"), "encoding with libx264")
	duopool(n, "delete", "video")
	awaitNoObjects(n)
}

func testFilesUnderRestrictedPodSecurity(n *harness.Namespace) {
	createStoreSecret(n)
	n.MustKubectl("label", "namespace", n.Namespace, "pod-security.kubernetes.io/enforce=restricted")
	n.ApplyWorkflow("w", `
failurePolicy: Continue
keepLogs: true
templates:
- name: locked
  pod:
    spec:
      securityContext: {runAsNonRoot: true, runAsUser: 1234, seccompProfile: {type: RuntimeDefault}}
      containers:
      - name: main
        image: localhost/entrypoint:e2e
        resources: {limits: {memory: 48Mi}}
        securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
tasks:
- name: entrypoint
  args: ["cd /out; head -c 9000000 /dev/urandom > big; chmod 600 big; md5sum big > sum"]
  produces: [{name: out, path: /out}]
  duration: {a: 1s}
- name: wrapped
  consumes: [{from: "${{ tasks.entrypoint.files.out }}", path: /in}]
  script: cd /in && md5sum -c sum && cp -p big sum /out
  produces: [{name: out, path: /out/}]
  duration: {b: 1s}
- name: check
  consumes: [{from: "${{ tasks.wrapped.files.out }}", path: /in}]
  args: ["cd /in; md5sum -c sum; test $(stat -c %a:%u big) = 600:1234"]
  duration: {b: 1s}
- {name: fails, args: ["echo out of paper; exit 3"], produces: [{name: out, path: /out/}], duration: {a: 1s}}
- {name: oom, script: "echo last words; sleep 1; exec tail /dev/zero", duration: {a: 1s}}`)
	wf := n.AwaitPhase("w", v1alpha1.WorkflowFailed)
	if harness.StatusOfTask(wf, "check").Phase != v1alpha1.TaskSucceeded {
		n.Errorf("got %+v", wf.Status)
	}
	for _, task := range []string{"fails", "oom"} {
		n.AwaitPod(task, 1, func(pod *corev1.Pod) bool { return pod.Status.Phase == corev1.PodFailed })
	}
	n.ExpectContains(duopool(n, "logs", "w", "fails"), "out of paper")
	n.MustKubectl("delete", "pods", "--all")
	n.ExpectContains(duopool(n, "logs", "w", "oom"), "last words")
	duopool(n, "delete", "w")
	awaitNoObjects(n)
}

func testVolumeStoreThatFillsUp(n *harness.Namespace) {
	folder := n.TempDir()
	// node.sh mounts /run/small.
	n.ApplyWorkflow("w", fmt.Sprintf(`
failurePolicy: Continue
pools: {a: {store: {volume: {hostPath: {path: %s}}}}, b: {store: {volume: {hostPath: {path: /run/small}}}}}
tasks:
- {name: small, script: echo 1 > /f, produces: [{name: f, path: /f}], duration: {a: 1s}}
- {name: reads, script: grep 1 /in, consumes: [{from: "${{ tasks.small.files.f }}", path: /in}], duration: {a: 1s}}
- {name: large, script: head -c 3000000 /dev/zero > /f, produces: [{name: f, path: /f}], duration: {b: 1s}}`, folder))
	wf := n.AwaitPhase("w", v1alpha1.WorkflowFailed)
	n.ExpectContains(wf.Status.Progress+harness.StatusOfTask(wf, "large").Message, "2/3", "the disk is full")
	duopool(n, "delete", "w")
	n.Eventually("the files to go", func() bool {
		left, err := filepath.Glob(filepath.Join(folder, "duopool.io", n.Namespace, "runs", "*"))
		return err == nil && len(left) == 0
	})
}

func testTaskWithNoCommandStoresWhatItSaw(n *harness.Namespace) {
	createStoreSecret(n)
	target, err := url.Parse(s3.Endpoint)
	n.Must(err)
	pass := &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(target); r.Out.Host = r.In.Host }}
	var stalled atomic.Pointer[string]
	proxy := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// The first attempt's upload never ends.
		if attempt, _, isFile := strings.Cut(r.URL.Path, "/files/"); isFile && (stalled.CompareAndSwap(nil, &attempt) || *stalled.Load() == attempt) {
			w.WriteHeader(http.StatusServiceUnavailable)
		} else {
			pass.ServeHTTP(w, r)
		}
	}))
	// Pods reach this process at the store's own address.
	n.Must(proxy.Listener.Close())
	proxy.Listener, err = net.Listen("tcp", net.JoinHostPort(target.Hostname(), "0"))
	n.Must(err)
	proxy.Start()
	defer proxy.Close()
	n.ApplyWorkflow("w", fmt.Sprintf(`
pools: {a: {store: {url: "s3://%s?endpoint=%s", secretName: store}}}
templates: [{name: t, pod: {spec: {containers: [{name: main, image: "busybox:1.37", resources: {limits: {cpu: 200m, memory: 256Mi}}}]}}}]
tasks:
- {name: a, duration: {a: 1s}, args: [cat, /data/in], consumes: [{from: "text:hello", path: /data/in}], produces: [{name: all, path: /data/}]}
- {name: b, duration: {a: 1s}, script: grep hello /got/in, consumes: [{from: "${{ tasks.a.files.all }}", path: /got}]}`, buckets[0], proxy.URL))
	n.Eventually("the upload", func() bool { return stalled.Load() != nil })
	pod := n.AwaitPod("a", 1, nil)
	if pod.Status.QOSClass != corev1.PodQOSGuaranteed {
		n.Errorf("the pod is %s", pod.Status.QOSClass)
	}
	n.MustKubectl("delete", "pod", pod.Name, "--grace-period=2")
	if task := harness.StatusOfTask(n.AwaitPhase("w", v1alpha1.WorkflowSucceeded), "a"); task.Failures != 0 || task.Disruptions != 1 {
		n.Errorf("got %+v", task)
	}
	duopool(n, "delete", "w")
	awaitNoObjects(n)
}
