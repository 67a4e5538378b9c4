package store

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/duopool/duopool/internal/pod/runner"
)

// WriteVersions writes a text that changes whenever DownloadPlainObjects would download anything else. That includes the case that there
// is nothing.
func (s *Store) WriteVersions(ctx context.Context, namespace string, w io.Writer) error {
	if err := rejectOtherNamespacesKey(s.folder, namespace); err != nil {
		return err
	}
	write := func(name string, entry object) error {
		if entry.version == "" && entry.size > 0 {
			return fmt.Errorf("%s: the server gives no version of %q", s.name, entry.key)
		}
		_, err := fmt.Fprintf(w, "%q %d %q\n", name, entry.size, entry.version)
		return err
	}
	own, err := s.statOwnObject(ctx)
	if err == nil {
		err = write("", own)
	}
	if (err != nil && !errors.Is(err, ErrNotFound)) || (own.size > 0 && !own.isFolder) {
		return err
	}
	return s.list(ctx, "", write)
}

// WriteVersionFromWeb writes a text that changes whenever ImportFromWeb would download anything else. That is the ETag if the server
// gives a strong one, and otherwise the content itself, since a date in whole seconds can miss a change.
func WriteVersionFromWeb(ctx context.Context, from runner.Location, retryTimeout time.Duration, w io.Writer) error {
	// A signed URL may allow only GET.
	request, err := http.NewRequest(http.MethodGet, from.URL, nil)
	if err != nil {
		return errors.Unwrap(err)
	}
	request.Header.Set("Accept-Encoding", "identity")
	var client *http.Client
	if err := withSecretInEnvironment(from.Secret, func(web *http.Client) error { client = web; return nil }); err != nil {
		return err
	}
	site := &Store{RetryTimeout: retryTimeout, Logf: func(string, ...any) {}, name: request.URL.Scheme + "://" + request.URL.Host + request.URL.Path}
	version := "absent"
	err = site.retry(ctx, "reading", func(ctx context.Context) error {
		response, err := client.Do(request.WithContext(ctx))
		if err != nil {
			return err
		}
		defer response.Body.Close()
		switch tag := response.Header.Get("ETag"); {
		case response.StatusCode == http.StatusNotFound:
			return nil
		case response.StatusCode != http.StatusOK:
			return httpStatusError(response.StatusCode)
		case tag != "" && !strings.HasPrefix(tag, "W/"):
			version = fmt.Sprintf("%q %d", tag, response.ContentLength)
			return nil
		}
		content := sha256.New()
		_, err = io.Copy(content, response.Body)
		version = hex.EncodeToString(content.Sum(nil))
		return err
	})
	if err == nil {
		_, err = io.WriteString(w, version)
	}
	return err
}
