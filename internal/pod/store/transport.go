package store

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"time"

	"golang.org/x/net/http/httpproxy"

	// This import adds fallback root certificates. Tasks' images often have no certificates, and Duopool's own image has
	// none.
	_ "golang.org/x/crypto/x509roots/fallback"
)

// stallTimeout ends a request in which no byte has moved for this long. A request that makes progress may take any time.
const stallTimeout = time.Minute

// newHTTPClient returns an HTTP client for any provider. It takes its proxy from the current environment, and trusts the
// authorities in caFile, if any, besides the system's.
func newHTTPClient(caFile string) (*http.Client, error) {
	transport := http.DefaultTransport.(*http.Transport).Clone()
	proxyFor := httpproxy.FromEnvironment().ProxyFunc()
	transport.Proxy = func(r *http.Request) (*url.URL, error) { return proxyFor(r.URL) }
	// Go would otherwise unzip an object whose Content-Encoding is gzip.
	transport.DisableCompression = true
	// HTTP/1 is used because with HTTP/2 all workers would share one connection and its flow-control window.
	transport.MaxIdleConnsPerHost, transport.Protocols = smallRequestWorkers, new(http.Protocols)
	transport.Protocols.SetHTTP1(true)
	transport.TLSClientConfig = &tls.Config{}
	if caFile != "" {
		pem, err := os.ReadFile(caFile)
		if err != nil {
			return nil, err
		}
		authorities, err := x509.SystemCertPool()
		if err != nil {
			authorities = x509.NewCertPool()
		}
		if !authorities.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("%s holds no certificate in PEM form", caFile)
		}
		transport.TLSClientConfig.RootCAs = authorities
	}
	return &http.Client{Transport: stallTimeoutTransport{transport, stallTimeout}}, nil
}

// stallTimeoutTransport gives each request a deadline that is extended whenever bytes are sent or received.
type stallTimeoutTransport struct {
	next    http.RoundTripper
	timeout time.Duration
}

// stalledError is a net.Error, so that it is retried as a broken connection is.
type stalledError struct{ after time.Duration }

func (e stalledError) Error() string {
	return fmt.Sprintf("the server has been silent for %s", e.after)
}
func (stalledError) Timeout() bool   { return true }
func (stalledError) Temporary() bool { return true }

func (g stallTimeoutTransport) RoundTrip(request *http.Request) (*http.Response, error) {
	ctx, cancel := context.WithCancelCause(request.Context())
	timer := time.AfterFunc(g.timeout, func() { cancel(stalledError{g.timeout}) })
	end := func() {
		timer.Stop()
		cancel(nil)
	}
	request = request.Clone(ctx)
	if request.Body != nil && request.Body != http.NoBody {
		request.Body = &bodyWithHooks{ReadCloser: request.Body, afterRead: func() { timer.Reset(g.timeout) }}
	}
	response, err := g.next.RoundTrip(request)
	if err != nil {
		end()
		return nil, err
	}
	// The stall timer is stopped between reads of the response, because a pause there is the caller's doing and not the
	// server's.
	timer.Stop()
	response.Body = &bodyWithHooks{ReadCloser: response.Body, beforeRead: func() { timer.Reset(g.timeout) }, afterRead: func() { timer.Stop() }, closed: end}
	return response, nil
}

// bodyWithHooks is a request or response body that calls optional hooks as it is read and closed.
type bodyWithHooks struct {
	io.ReadCloser
	beforeRead, afterRead, closed func()
}

func (b *bodyWithHooks) Read(p []byte) (int, error) {
	if b.beforeRead != nil {
		b.beforeRead()
	}
	defer b.afterRead()
	return b.ReadCloser.Read(p)
}

func (b *bodyWithHooks) Close() error {
	if b.closed != nil {
		defer b.closed()
	}
	return b.ReadCloser.Close()
}
