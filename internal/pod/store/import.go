package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/duopool/duopool/internal/pod/runner"
)

// rejectOtherNamespacesKey returns an error if an object key that the user gave is in another namespace's folder, or has a ".." by which
// a server might reach such a folder.
func rejectOtherNamespacesKey(key, namespace string) error {
	parts := slices.DeleteFunc(strings.Split(key, "/"), func(part string) bool { return part == "" || part == "." })
	for i, part := range parts {
		if part == ".." || (part == runner.RootFolder && i+1 < len(parts) && parts[i+1] != namespace) {
			return &fs.PathError{Op: "access", Path: key, Err: errors.New("it is among another namespace's files")}
		}
	}
	return nil
}

// plainObjectDownloader downloads ordinary objects, which are not in Duopool's chunked format, and writes each as a file.
type plainObjectDownloader struct {
	*Store
	group             *errgroup.Group
	root              *os.Root
	target, namespace string
	found             bool
	// empty has the names of the empty objects. They are created last, since each may turn out to mark a folder.
	empty []string
}

// DownloadPlainObjects downloads the object that the Store's URL names, or else all objects under that URL, to target in root. It returns
// ErrAbsent if there are none.
func (s *Store) DownloadPlainObjects(ctx context.Context, root *os.Root, target, namespace string) error {
	if err := rejectOtherNamespacesKey(s.folder, namespace); err != nil {
		return err
	}
	own, statErr := s.statOwnObject(ctx)
	if statErr != nil && !errors.Is(statErr, ErrNotFound) {
		return statErr
	}
	in := &plainObjectDownloader{Store: s, root: root, target: target, namespace: namespace}
	in.group, ctx = errgroup.WithContext(ctx)
	in.group.SetLimit(smallRequestWorkers)
	var err error
	// Some servers describe a folder as an empty object.
	if own.size == 0 || own.isFolder {
		err = s.list(ctx, "", func(name string, entry object) error { return in.startDownload(ctx, name, entry) })
	}
	if err == nil && statErr == nil && !in.found {
		err = in.startDownload(ctx, "", own)
	}
	switch err = preferWorkerError(in.group.Wait(), err); {
	case err != nil:
		return err
	case !in.found:
		return fmt.Errorf("%s: %w: it is neither an object nor a folder", s.name, ErrAbsent)
	}
	return in.createFilesForEmptyObjects()
}

// statOwnObject describes the object that the Store's URL names. It returns ErrNotFound if the URL can only be a folder.
func (s *Store) statOwnObject(ctx context.Context) (own object, _ error) {
	if s.folder == "" || strings.HasSuffix(s.name, "/") {
		return own, ErrNotFound
	}
	err := s.retry(ctx, "reading", func(ctx context.Context) (err error) {
		own, err = s.bucket.stat(ctx, s.folder)
		return err
	})
	return own, err
}

// startDownload starts to download an object. name is the object's key relative to the Store's folder.
func (in *plainObjectDownloader) startDownload(ctx context.Context, name string, entry object) error {
	if slices.Contains(strings.Split(name, "/"), "..") {
		return in.wrapFileCreationError(name, errors.New("it has .. in its path"))
	}
	if mayRead := rejectOtherNamespacesKey(entry.key, in.namespace) == nil; !mayRead {
		in.Logf("leaving out %q, which is another namespace's", name)
		return nil
	}
	in.found = true
	local := path.Join(in.target, name)
	switch {
	// Some tools mark a folder with an empty object.
	case entry.isFolder || (entry.size == 0 && strings.HasSuffix(entry.key, "/")):
		return in.wrapFileCreationError(name, in.root.MkdirAll(local, 0o755))
	case entry.size == 0:
		in.empty = append(in.empty, name)
		return nil
	}
	if err := in.createEmptyFile(local); err != nil {
		return in.wrapFileCreationError(name, err)
	}
	const rangeBytes = 4 * chunkBytes
	var version atomic.Pointer[string]
	for offset := int64(0); offset < entry.size && ctx.Err() == nil; offset += rangeBytes {
		in.group.Go(func() error {
			return in.fetchRange(ctx, entry, offset, min(rangeBytes, entry.size-offset), &version, local)
		})
	}
	return ctx.Err()
}

// createEmptyFile creates an empty file. It fails if the file exists, which happens when keys such as a/b and a//b map to one path.
func (in *plainObjectDownloader) createEmptyFile(localPath string) error {
	if err := in.root.MkdirAll(path.Dir(localPath), 0o755); err != nil {
		return err
	}
	file, err := in.root.OpenFile(localPath, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return err
	}
	return file.Close()
}

// wrapFileCreationError wraps an error with the object's key. It returns nil if err is nil.
func (in *plainObjectDownloader) wrapFileCreationError(name string, err error) error {
	if err == nil {
		return nil
	}
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		err = failed.Err
	}
	return fmt.Errorf("the object %q cannot become a file: %w; rename it, or fetch a folder that lacks it", in.fullKey(name), err)
}

// fetchRange downloads a range of an object, and checks that all ranges come from the same version of it.
func (in *plainObjectDownloader) fetchRange(ctx context.Context, entry object, offset, length int64, version *atomic.Pointer[string], localPath string) error {
	return in.retry(ctx, fmt.Sprintf("reading %q from", entry.key), func(ctx context.Context) error {
		r, read, err := in.bucket.open(ctx, entry.key, offset, length)
		if err != nil {
			return err
		}
		defer r.Close()
		if version.CompareAndSwap(nil, &read.version); read.size != entry.size || *version.Load() != read.version {
			return errors.New("it changed while it was read")
		}
		file, err := in.root.OpenFile(localPath, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		_, err = io.CopyN(io.NewOffsetWriter(file, offset), r, length)
		return errors.Join(err, file.Close())
	})
}

// createFilesForEmptyObjects creates a file for each empty object, unless the object only marks a folder. It takes the names in reverse
// order, so that a folder has been created for its contents by the time that its marker comes up.
func (in *plainObjectDownloader) createFilesForEmptyObjects() error {
	slices.Sort(in.empty)
	for _, name := range slices.Backward(in.empty) {
		local := path.Join(in.target, name)
		if info, err := in.root.Lstat(local); err == nil && info.IsDir() {
			continue
		}
		if err := in.createEmptyFile(local); err != nil {
			return in.wrapFileCreationError(name, err)
		}
	}
	return nil
}
