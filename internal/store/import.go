package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path"
	"slices"
	"strings"
	"time"

	"gocloud.dev/blob"
	"golang.org/x/sync/errgroup"

	"github.com/duopool/duopool/internal/runner"
)

// checkAccess refuses a user's key that is in another namespace's folder, or that a server may take to be.
func checkAccess(key, namespace string) error {
	parts := slices.DeleteFunc(strings.Split(key, "/"), func(part string) bool { return part == "" || part == "." })
	for i, part := range parts {
		if part == ".." || (part == runner.RootFolder && i+1 < len(parts) && parts[i+1] != namespace) {
			return &fs.PathError{Op: "access", Path: key, Err: errors.New("it is among another namespace's files")}
		}
	}
	return nil
}

// Import writes the plain object at the Store's own key, or else those under that key, to target in root.
func (s *Store) Import(ctx context.Context, root *os.Root, target, namespace string) error {
	if err := checkAccess(s.folder, namespace); err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(smallWorkers)
	found := false
	fetch := func(name string, size int64) error {
		if allowed := checkAccess(s.key(name), namespace) == nil; !allowed {
			s.Logf("leaving out %q", name)
			return nil
		}
		found = true
		if !strings.HasSuffix(name, "/") {
			return s.importObject(ctx, group, name, size, root, path.Join(target, name))
		}
		// Some tools mark a folder with an empty object.
		return root.MkdirAll(path.Join(target, name), 0o755)
	}
	var object *blob.Attributes
	err := ErrNotFound
	if s.folder != "" && !strings.HasSuffix(s.name, "/") {
		err = s.retry(ctx, "reading", func(ctx context.Context) (err error) {
			object, err = s.bucket.Attributes(ctx, s.folder)
			return err
		})
	}
	switch {
	// Some servers answer for a folder as for an empty object.
	case errors.Is(err, ErrNotFound) || (err == nil && object.Size == 0):
		err = s.list(ctx, "", func(name string, size int64) error {
			if name == "" {
				name = "/"
			}
			return fetch(name, size)
		})
		if err == nil && !found && object != nil {
			err = fetch("", 0)
		}
	case err == nil:
		err = fetch("", object.Size)
	}
	if err = firstCause(group.Wait(), err); err == nil && !found {
		return fmt.Errorf("%s: %w: it is neither an object nor a folder", s.name, ErrNotFound)
	}
	return err
}

// importObject reads an object in ranges, and makes sure that they are all of one version of it.
func (s *Store) importObject(ctx context.Context, group *errgroup.Group, name string, size int64, root *os.Root, local string) error {
	const rangeBytes = 4 * chunkBytes
	if err := errors.Join(root.MkdirAll(path.Dir(local), 0o755), root.WriteFile(local, nil, 0o644)); err != nil {
		return err
	}
	version := make(chan time.Time, 1)
	version <- time.Time{}
	for offset := int64(0); offset < size && ctx.Err() == nil; offset += rangeBytes {
		group.Go(func() error {
			length := min(rangeBytes, size-offset)
			return s.read(ctx, name, offset, length, func(r io.Reader) error {
				object, seen := r.(*blob.Reader), <-version
				version <- object.ModTime()
				if object.Size() != size || (!seen.IsZero() && !seen.Equal(object.ModTime())) {
					return fmt.Errorf("%q changed while it was read", s.key(name))
				}
				f, err := root.OpenFile(local, os.O_WRONLY, 0)
				if err != nil {
					return err
				}
				_, err = io.CopyN(io.NewOffsetWriter(f, offset), r, length)
				return errors.Join(err, f.Close())
			})
		})
	}
	return ctx.Err()
}

// ImportFromWeb writes what is at an HTTP or HTTPS address to target in root.
func ImportFromWeb(ctx context.Context, address string, root *os.Root, target string, logf func(string, ...any)) error {
	u, err := url.Parse(address)
	if err != nil {
		return errors.Unwrap(err)
	}
	web := &Store{Patience: time.Hour, Logf: logf, name: u.Scheme + "://" + u.Host + u.Path}
	return web.retryLong(ctx, "reading", func(ctx context.Context) error {
		// A download may take any time, as long as it moves.
		ctx, cancel := context.WithCancelCause(ctx)
		defer cancel(nil)
		stalled := time.AfterFunc(requestTimeout, func() { cancel(context.DeadlineExceeded) })
		defer stalled.Stop()
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
		if err != nil {
			return err
		}
		// Go would otherwise unzip a .gz that its server calls encoded.
		request.Header.Set("Accept-Encoding", "identity")
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			return err
		}
		defer response.Body.Close()
		if response.StatusCode != http.StatusOK {
			return statusError(response.StatusCode)
		}
		f, err := root.OpenFile(target, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o644)
		if err != nil {
			return err
		}
		_, err = io.Copy(io.MultiWriter(f, resetOnWrite{stalled}), response.Body)
		return errors.Join(err, f.Close())
	})
}

type resetOnWrite struct{ *time.Timer }

func (t resetOnWrite) Write(p []byte) (int, error) {
	t.Reset(requestTimeout)
	return len(p), nil
}
