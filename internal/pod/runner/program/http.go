package program

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/duopool/duopool/internal/pod/runner"
)

// sendRequest sends an http task's request once. The task's own retries and timeout apply.
func sendRequest(ctx context.Context, job *runner.HTTPInstructions, out io.Writer) error {
	// Only so much of the body is kept in memory to be matched.
	const maxMatchedBytes = 8 << 20
	request, err := http.NewRequestWithContext(ctx, strings.ToUpper(job.Method), job.URL, strings.NewReader(job.Body))
	if err != nil {
		return withoutURL(err)
	}
	for _, header := range job.Headers {
		// A Secret that was made from a file often ends in a newline.
		if value := strings.TrimSpace(os.Getenv(header.Variable)); strings.EqualFold(header.Name, "Host") {
			request.Host = value
		} else {
			request.Header.Add(header.Name, value)
		}
	}
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: &tls.Config{InsecureSkipVerify: job.InsecureSkipVerify}}
	defer transport.CloseIdleConnections()
	// A redirect that would turn a POST into a GET without its body is not followed, since the task would succeed with nothing done.
	checkRedirect := func(next *http.Request, earlier []*http.Request) error {
		const mostRedirects = 10
		if next.Method != request.Method || len(earlier) >= mostRedirects || slices.Contains(job.SuccessCodes, int32(next.Response.StatusCode)) {
			return http.ErrUseLastResponse
		}
		return nil
	}
	response, err := (&http.Client{Transport: transport, CheckRedirect: checkRedirect}).Do(request)
	if err != nil {
		return fmt.Errorf("%s %s: %w", request.Method, request.URL.Host, withoutURL(err))
	}
	defer response.Body.Close()
	var start bytes.Buffer
	if _, err := io.Copy(io.MultiWriter(out, &limitedWriter{&start, maxMatchedBytes}), response.Body); err != nil {
		return fmt.Errorf("reading the response: %w", err)
	}
	status := response.StatusCode
	if !slices.Contains(job.SuccessCodes, int32(status)) && (len(job.SuccessCodes) > 0 || status/100 != 2) {
		fmt.Fprintln(out)
		return fmt.Errorf("%s %s: the response is %s, which is not among the successCodes", request.Method, request.URL.Host, response.Status)
	}
	if matches, err := regexp.Match(job.SuccessPattern, start.Bytes()); !matches {
		return cmp.Or(err, fmt.Errorf("the response's body does not match the successPattern %s", job.SuccessPattern))
	}
	return nil
}

// withoutURL removes the URL from an error, since its path or query may hold a token.
func withoutURL(err error) error {
	if failed, ok := errors.AsType[*url.Error](err); ok {
		return failed.Err
	}
	return err
}
