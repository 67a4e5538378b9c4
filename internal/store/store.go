// Package store keeps files in object stores and on volumes.
//
// A file or a folder is stored as chunks of up to 8 MiB, and a manifest. A chunk is an index and then
// the contents that it lists, so a large file is split and small ones are packed. Chunks go up and
// down in parallel, and each is retried alone. The manifest is written last. It has the checksum of
// each index, which has that of each piece, so one checksum vouches for the whole.
package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"strings"
	"time"

	"gocloud.dev/blob"
	"golang.org/x/sync/errgroup"

	"github.com/duopool/duopool/internal/runner"
)

// Store is a folder in a bucket or on a volume.
type Store struct {
	// Patience is how long one request is retried while the store is down or throttles.
	Patience time.Duration
	// Workers is how many chunks are under way at once. Each takes up to 9 MiB.
	Workers int
	// Logf is told of retries.
	Logf func(format string, args ...any)

	bucket *blob.Bucket
	// name is its URL without the query, which may hold a token. folder is its key in the bucket.
	name, folder string
	// putDirect, if set, writes an object without the copy that the bucket's writer makes.
	putDirect func(ctx context.Context, key string, data []byte) error
}

// Open connects to a location. It makes no request yet.
func Open(ctx context.Context, at runner.Location) (*Store, error) {
	u, err := url.Parse(at.URL)
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	s := &Store{Patience: time.Hour, Workers: 4, Logf: func(string, ...any) {}, name: u.Scheme + "://" + u.Host + u.Path, folder: strings.Trim(u.Path, "/")}
	if err := s.connect(ctx, u, at.Secret); err != nil {
		return nil, fmt.Errorf("%s: %w", s.name, err)
	}
	return s, nil
}

func (s *Store) key(name string) string { return strings.Trim(s.folder+"/"+name, "/") }

const binary = "application/octet-stream"

// Put writes a small object, which appears whole or not at all.
func (s *Store) Put(ctx context.Context, name string, data []byte) error {
	return s.retry(ctx, "writing to", func(ctx context.Context) error {
		if s.putDirect != nil {
			return s.putDirect(ctx, s.key(name), data)
		}
		return s.upload(ctx, name, &blob.WriterOptions{BufferSize: len(data) + 1}, func(w io.Writer) error {
			_, err := w.Write(data)
			return err
		})
	})
}

// upload leaves no object if write fails.
func (s *Store) upload(ctx context.Context, name string, opts *blob.WriterOptions, write func(io.Writer) error) error {
	ctx, abort := context.WithCancel(ctx)
	defer abort()
	opts.ContentType = binary
	w, err := s.bucket.NewWriter(ctx, s.key(name), opts)
	if err != nil {
		return err
	}
	if err := write(w); err != nil {
		abort()
		_ = w.Close()
		return err
	}
	return w.Close()
}

// read calls use with a range of an object, and again after a failure. A length of -1 is all the rest.
func (s *Store) read(ctx context.Context, name string, offset, length int64, use func(io.Reader) error) error {
	return s.retry(ctx, "reading from", func(ctx context.Context) error {
		if length == 0 {
			return use(bytes.NewReader(nil))
		}
		r, err := s.bucket.NewRangeReader(ctx, s.key(name), offset, length, nil)
		if err != nil {
			return err
		}
		defer r.Close()
		return use(r)
	})
}

// list calls visit for each object in a folder and below, in the order of their names within it.
func (s *Store) list(ctx context.Context, folder string, visit func(name string, size int64) error) error {
	prefix := strings.TrimPrefix(s.key(folder)+"/", "/")
	for token := blob.FirstPageToken; len(token) > 0; {
		var page []*blob.ListObject
		err := s.retry(ctx, "listing", func(ctx context.Context) error {
			objects, next, err := s.bucket.ListPage(ctx, token, 1000, &blob.ListOptions{Prefix: prefix})
			if err == nil {
				page, token = objects, next
			}
			return err
		})
		for i := 0; err == nil && i < len(page); i++ {
			err = visit(strings.TrimPrefix(page[i].Key, prefix), page[i].Size)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Concatenate writes the objects of a folder to w, in order. It returns ErrNotFound if there are none.
func (s *Store) Concatenate(ctx context.Context, folder string, w io.Writer) error {
	found := ErrNotFound
	err := s.list(ctx, folder, func(name string, _ int64) error {
		var content []byte
		found = nil
		err := s.read(ctx, folder+"/"+name, 0, -1, func(r io.Reader) (err error) {
			content, err = io.ReadAll(r)
			return err
		})
		if err == nil {
			_, err = w.Write(content)
		}
		return err
	})
	if err != nil {
		return err
	}
	return found
}

// RemoveAll deletes all that is in the Store's folder.
func (s *Store) RemoveAll(ctx context.Context) error {
	if folder, onVolume := strings.CutPrefix(s.name, "file://"); onVolume {
		return removeFolder(folder)
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(smallWorkers)
	err := s.list(ctx, "", func(name string, _ int64) error {
		group.Go(func() error {
			err := s.retry(ctx, "deleting from", func(ctx context.Context) error { return s.bucket.Delete(ctx, s.key(name)) })
			if errors.Is(err, ErrNotFound) {
				return nil
			}
			return err
		})
		return nil
	})
	return firstCause(group.Wait(), err)
}

// smallWorkers is how many requests that need no buffer are under way at once.
const smallWorkers = 16

// firstCause prefers a worker's error, since that cancels whatever feeds the workers.
func firstCause(ofWorkers, ofFeeder error) error {
	if ofWorkers != nil {
		return ofWorkers
	}
	return ofFeeder
}
