package integration

import (
	"context"
	"fmt"
	"io"
	"log"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"sync"
	"sync/atomic"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/duopool/duopool/hack/s3server"
)

var (
	s3Server *s3server.Server
	startS3  = sync.OnceValue(func() (err error) {
		s3Server, err = s3server.Start(context.Background(), cluster.FilePath("s3"), "127.0.0.1")
		return err
	})
)

// stores are a bucket for each pool on the real server, behind a proxy with faults of a test's choosing.
type stores struct {
	a, b, endpoint string
	fault          atomic.Pointer[fault]
}

func (s *stores) inject(f fault) { s.fault.Store(&f) }

// spec returns the field pools of a Workflow that uses them.
func (s *stores) spec() string {
	return fmt.Sprintf("pools: {a: {store: {url: 's3://%s?endpoint=%s', secretName: store}}, b: {store: {url: 's3://%s/sub?endpoint=%[2]s', secretName: store}}}\n", s.a, s.endpoint, s.b)
}

func (e *env) newStores() *stores {
	e.Helper()
	e.Must(startS3())
	target, err := url.Parse(s3Server.Endpoint)
	e.Must(err)
	s := &stores{}
	for _, bucket := range []*string{&s.a, &s.b} {
		*bucket, err = s3Server.NewBucket(e.Context())
		e.Must(err)
	}
	// The host is part of a request's signature.
	pass := &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(target); r.Out.Host = r.In.Host }, ErrorLog: log.New(io.Discard, "", 0)}
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if f := s.fault.Load(); f != nil && *f != nil {
			(*f)(w, r, pass)
		} else {
			pass.ServeHTTP(w, r)
		}
	}))
	e.Cleanup(func() { _ = proxy.Config.Close() })
	s.endpoint = proxy.URL
	e.secret("store", s3Server.CredentialsSecretData())
	return s
}

func (e *env) secret(name string, keys map[string]string) {
	e.Helper()
	e.Must(e.Client.Create(e.Context(), &corev1.Secret{ObjectMeta: metav1.ObjectMeta{Namespace: e.Namespace.Namespace, Name: name}, StringData: keys}))
}

func (e *env) objects(bucket string) []string {
	e.Helper()
	keys, err := s3Server.ListObjectKeys(e.Context(), bucket)
	e.Must(err)
	return keys
}

func slowDown(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
	http.Error(w, "<Error><Code>SlowDown</Code></Error>", http.StatusServiceUnavailable)
}

// cutAnswer lets a request through, and drops the connection.
func cutAnswer(_ http.ResponseWriter, r *http.Request, pass http.Handler) {
	pass.ServeHTTP(httptest.NewRecorder(), r)
	panic(http.ErrAbortHandler)
}

// corruptAnswer flips a bit in what is read, and cuts any other answer.
func corruptAnswer(w http.ResponseWriter, r *http.Request, pass http.Handler) {
	answer := httptest.NewRecorder()
	if pass.ServeHTTP(answer, r); r.Method != http.MethodGet || answer.Body.Len() == 0 {
		panic(http.ErrAbortHandler)
	}
	answer.Body.Bytes()[answer.Body.Len()-1] ^= 1
	maps.Copy(w.Header(), answer.Header())
	w.WriteHeader(answer.Code)
	_, _ = answer.Body.WriteTo(w)
}
