package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/duopool/duopool/internal/pod/runner"
)

// ImportFromWeb writes what is at an HTTP or HTTPS address to target in root. It returns ErrAbsent if there is nothing.
func ImportFromWeb(ctx context.Context, from runner.Location, root *os.Root, target string, logf func(string, ...any)) error {
	u, err := url.Parse(from.URL)
	if err != nil {
		return errors.Unwrap(err)
	}
	d := &webDownload{address: from.URL, root: root, target: target}
	if err := withSecretInEnvironment(from.Secret, func(web *http.Client) error { d.client = web; return nil }); err != nil {
		return err
	}
	site := &Store{RetryTimeout: time.Hour, Logf: logf, name: u.Scheme + "://" + u.Host + u.Path}
	// Each pass of this loop has a new retry timeout. A request that breaks off after making progress begins a new pass, so
	// a long download is not given up while it advances.
	for done := false; !done && err == nil; {
		err = site.retry(ctx, "reading", func(ctx context.Context) error {
			before := d.written
			err := d.requestRemainingBytes(ctx)
			if done = err == nil; !done && d.validator != "" && d.written > before && isBrokenConnection(err) && ctx.Err() == nil {
				logf("reading %s: %s; going on from byte %d", site.name, shortCauseOf(err), d.written)
				return nil
			}
			return err
		})
	}
	if errors.Is(err, ErrNotFound) && !d.begun {
		return fmt.Errorf("%s: %w (HTTP 404)", site.name, ErrAbsent)
	}
	return err
}

// webDownload is a download that may take several requests.
type webDownload struct {
	client  *http.Client
	address string
	root    *os.Root
	target  string

	begun   bool
	written int64
	// validator is the ETag or modification date of the version that is being downloaded, which is sent as If-Range to
	// resume. It is empty if the download cannot be resumed.
	validator string
}

func (d *webDownload) requestRemainingBytes(ctx context.Context) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, d.address, nil)
	if err != nil {
		return err
	}
	request.Header.Set("Accept-Encoding", "identity")
	resuming := d.written > 0 && d.validator != ""
	if resuming {
		// If the file has changed, the server answers with the whole new file.
		request.Header.Set("If-Range", d.validator)
		request.Header.Set("Range", fmt.Sprintf("bytes=%d-", d.written))
	}
	response, err := d.client.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	size := response.ContentLength
	switch {
	case response.StatusCode == http.StatusOK:
		d.begun, d.written, d.validator = true, 0, ifRangeValidator(response)
		if resuming {
			// The server sent the whole file when it was asked to resume, so the download is marked as one that cannot be
			// resumed. From now on, a request that makes progress and then breaks off does not restart the retry timeout.
			d.validator = ""
		}
	case resuming && (response.StatusCode == http.StatusPartialContent || response.StatusCode == http.StatusRequestedRangeNotSatisfiable):
		size, err = objectSizeFromHeaders(response.Header.Get("Content-Range"), 0, d.written)
		if seen := ifRangeValidator(response); err != nil || (seen != "" && seen != d.validator) {
			d.validator = ""
			return fmt.Errorf("the download cannot go on from where it stopped: %w", io.ErrUnexpectedEOF)
		}
	default:
		return httpStatusError(response.StatusCode)
	}
	if err := d.appendToFile(response.Body); err != nil {
		return err
	}
	if d.written < size {
		return io.ErrUnexpectedEOF
	}
	return nil
}

// ifRangeValidator returns the value for If-Range: a strong ETag, or the modification date if there is no ETag.
func ifRangeValidator(response *http.Response) string {
	switch tag := response.Header.Get("ETag"); {
	case strings.HasPrefix(tag, "W/"), response.Header.Get("Accept-Ranges") == "none":
		return ""
	case tag != "":
		return tag
	}
	return response.Header.Get("Last-Modified")
}

func (d *webDownload) appendToFile(body io.Reader) error {
	file, err := d.root.OpenFile(d.target, os.O_WRONLY|os.O_CREATE, 0o644)
	if err != nil {
		return err
	}
	if err := file.Truncate(d.written); err != nil {
		return errors.Join(err, file.Close())
	}
	n, err := io.Copy(io.NewOffsetWriter(file, d.written), body)
	d.written += n
	return errors.Join(err, file.Close())
}
