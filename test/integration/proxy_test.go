package integration

import (
	"bufio"
	"crypto/tls"
	"encoding/json"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/rest"

	"github.com/duopool/duopool/hack/localcluster"
)

// fault handles a request in place of the API server, which it can reach through pass.
type fault func(w http.ResponseWriter, r *http.Request, pass http.Handler)

// proxy passes the controller's requests to the real API server, with faults of a test's choosing.
type proxy struct {
	address string
	server  *httptest.Server
	fault   atomic.Pointer[fault]
	// stale holds back, while it is locked, all that watches of the resource would deliver.
	stale map[string]*sync.RWMutex
}

func (e *env) interpose() *proxy {
	e.Helper()
	target, err := url.Parse(e.Config.Host)
	e.Must(err)
	transport, err := rest.TransportFor(rest.AnonymousClientConfig(e.Config))
	e.Must(err)
	cert, err := tls.LoadX509KeyPair(e.FilePath(localcluster.CertFile), e.FilePath(localcluster.KeyFile))
	e.Must(err)

	p, quiet := &proxy{stale: map[string]*sync.RWMutex{"pods": {}, "workflows": {}}}, log.New(io.Discard, "", 0)
	pass := &httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(target) }, Transport: transport, FlushInterval: -1, ErrorLog: quiet,
		ModifyResponse: func(response *http.Response) error {
			path := response.Request.URL.Path
			if gate := p.stale[path[strings.LastIndex(path, "/")+1:]]; gate != nil && isWatch(response.Request) {
				response.Body = gatedBody{bufio.NewReader(response.Body), response.Body, gate}
			}
			return nil
		},
	}
	p.server = httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if f := p.fault.Load(); f != nil && *f != nil {
			(*f)(w, r, pass)
		} else {
			pass.ServeHTTP(w, r)
		}
	}))
	p.server.TLS, p.server.EnableHTTP2, p.server.Config.ErrorLog = &tls.Config{Certificates: []tls.Certificate{cert}}, true, quiet
	p.server.StartTLS()
	e.Cleanup(func() { _ = p.server.Config.Close() })
	p.address, e.proxy = p.server.Listener.Addr().String(), p
	return p
}

func (p *proxy) inject(f fault) { p.fault.Store(&f) }

type gatedBody struct {
	io.Reader
	io.Closer
	gate *sync.RWMutex
}

func (b gatedBody) Read(p []byte) (int, error) {
	n, err := b.Reader.Read(p)
	b.gate.RLock()
	defer b.gate.RUnlock()
	return n, err
}

func isWatch(r *http.Request) bool { return r.URL.Query().Get("watch") == "true" }

func createsPod(r *http.Request) bool {
	return r.Method == http.MethodPost && strings.HasSuffix(r.URL.Path, "/pods") && !r.URL.Query().Has("dryRun")
}

func writesStatus(r *http.Request) bool { return strings.HasSuffix(r.URL.Path, "/status") }

func refuse(w http.ResponseWriter, err *apierrors.StatusError) {
	status := err.Status()
	status.TypeMeta = metav1.TypeMeta{APIVersion: "v1", Kind: "Status"}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(int(status.Code))
	_ = json.NewEncoder(w).Encode(status)
}

// loseAnswer lets a request through, and answers that it timed out.
func loseAnswer(w http.ResponseWriter, r *http.Request, pass http.Handler) {
	pass.ServeHTTP(httptest.NewRecorder(), r)
	refuse(w, apierrors.NewTimeoutError("injected", 0))
}
