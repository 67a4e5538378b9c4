// Package store keeps files in object stores and on volumes.
//
// A file or a folder is stored as chunks of up to 8 MiB, and a manifest. Each chunk has an index, followed by the contents
// that the index lists. So a large file is split, and small files are packed together. Chunks are transferred in parallel, and
// each is retried by itself. The manifest is written last. It has the checksum of each index, and each index has the checksum
// of each file or part of a file in its chunk, so the manifest's checksum covers everything.
package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/duopool/duopool/internal/pod/runner"
)

// Store is a folder in a bucket or on a volume.
type Store struct {
	// RetryTimeout is how long one request is retried while the store is down or is throttling requests.
	RetryTimeout time.Duration
	// Workers is how many chunks are transferred at once. Each needs up to 9 MiB of memory.
	Workers int
	// Logf is called for each retry.
	Logf func(format string, args ...any)
	// AbortsOldUploads makes an export abort any unfinished multipart uploads to the keys that it writes. Set it only when
	// an earlier try at the same export was cut short, since an unfinished upload could otherwise belong to another writer.
	AbortsOldUploads bool
	// Digests makes an upload also compute the digest of what it stores, which takes more CPU time.
	Digests bool

	bucket bucket
	// name is the Store's URL without the query, which may hold a token. folder is the Store's key prefix in the bucket.
	name, folder string
}

// Open returns the Store at a location. It sends no request to the server yet.
func Open(ctx context.Context, location runner.Location) (*Store, error) {
	u, err := url.Parse(location.URL)
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	// As in gocloud.dev, the URL's ?prefix= goes before every key. The prefix is ignored on GCS, where existing runs are
	// stored without it.
	query := u.Query()
	if prefix := query.Get("prefix"); prefix != "" && u.Scheme != "gs" {
		u.Path = "/" + prefix + strings.TrimPrefix(u.Path, "/")
	}
	query.Del("prefix")
	u.RawQuery = query.Encode()
	s := &Store{RetryTimeout: time.Hour, Workers: 4, Logf: func(string, ...any) {}, name: u.Scheme + "://" + u.Host + u.Path, folder: strings.Trim(u.Path, "/")}
	if isRun, _ := path.Match("*/runs/*", path.Join(segmentsAfterDuopoolFolder(s.folder, 3)...)); isRun && u.Scheme == "azblob" {
		s.folder = azureRunFolderEscaper.Replace(s.folder)
	}
	if s.bucket, err = openBucket(ctx, u, location.Secret); err != nil {
		return nil, fmt.Errorf("%s: %w", s.name, err)
	}
	return s, nil
}

// azureRunFolderEscaper escapes a run's folder as gocloud.dev does, because existing runs are stored under those names.
var azureRunFolderEscaper = strings.NewReplacer(`\`, "__0x5c__", `"`, "__0x22__", "#", "__0x23__", "%", "__0x25__", "?", "__0x3f__")

// segmentsAfterDuopoolFolder returns up to count path segments of a key: those that come after runner.RootFolder.
func segmentsAfterDuopoolFolder(key string, count int) []string {
	_, rest, _ := strings.Cut("/"+key, "/"+runner.RootFolder+"/")
	names := strings.Split(rest, "/")
	return names[:min(len(names), count)]
}

func (s *Store) fullKey(name string) string {
	if s.folder == "" || name == "" {
		return s.folder + name
	}
	return s.folder + "/" + name
}

const binaryType = "application/octet-stream"

// Put writes a small object, which appears whole or not at all.
func (s *Store) Put(ctx context.Context, name string, data []byte) error {
	return s.retry(ctx, "writing to", func(ctx context.Context) error { return s.bucket.put(ctx, s.fullKey(name), data) })
}

// CheckWritable tests that the Store is set up correctly, by writing an empty object. It lists first, because some servers create
// a missing bucket on the first write. A user who may write but not list still passes.
func (s *Store) CheckWritable(ctx context.Context) error {
	err := s.retry(ctx, "checking", func(ctx context.Context) error {
		_, _, err := s.bucket.list(ctx, s.fullKey("probe")+"/", "")
		if status, _ := httpStatusAndCode(err); status == http.StatusForbidden {
			return nil
		}
		return err
	})
	if err != nil {
		return err
	}
	return s.Put(ctx, "probe", nil)
}

// read calls use with a reader for a range of an object. After a temporary failure it opens the range and calls use again. A
// length of -1 is the whole object.
func (s *Store) read(ctx context.Context, name string, offset, length int64, use func(io.Reader) error) error {
	if length == 0 {
		return use(bytes.NewReader(nil))
	}
	return s.retry(ctx, "reading from", func(ctx context.Context) error {
		r, _, err := s.bucket.open(ctx, s.fullKey(name), offset, length)
		if err != nil {
			return err
		}
		defer r.Close()
		return use(r)
	})
}

// list calls visit for each object in a folder and its subfolders, in order of name. The names are relative to the folder.
func (s *Store) list(ctx context.Context, folder string, visit func(name string, entry object) error) error {
	prefix := strings.TrimPrefix(s.fullKey(folder)+"/", "/")
	for token, more := "", true; more; more = token != "" {
		var page []object
		err := s.retry(ctx, "listing", func(ctx context.Context) error {
			objects, next, err := s.bucket.list(ctx, prefix, token)
			if err == nil {
				page, token = objects, next
			}
			return err
		})
		for i := 0; err == nil && i < len(page); i++ {
			err = visit(strings.TrimPrefix(page[i].key, prefix), page[i])
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// ConcatenateObjects writes the objects of a folder to w, in order. It returns ErrNotFound if there are none.
func (s *Store) ConcatenateObjects(ctx context.Context, folder string, w io.Writer) error {
	found := ErrNotFound
	err := s.list(ctx, folder, func(name string, _ object) error {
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
	if _, onVolume := s.bucket.(volumeBucket); onVolume {
		return s.bucket.remove(ctx, s.folder)
	}
	// A hierarchical Azure account lists a folder as an empty object, and deletes it only once it is empty.
	emptyByDepth := map[int][]string{}
	err := s.removeEach(ctx, func(remove func(key string)) error {
		return s.list(ctx, "", func(_ string, entry object) error {
			if depth := strings.Count(entry.key, "/"); entry.size == 0 {
				emptyByDepth[depth] = append(emptyByDepth[depth], entry.key)
			} else {
				remove(entry.key)
			}
			return nil
		})
	})
	if own, statErr := s.bucket.stat(ctx, s.folder); statErr == nil && own.isFolder {
		emptyByDepth[-1] = []string{s.folder}
	}
	for _, depth := range slices.Backward(slices.Sorted(maps.Keys(emptyByDepth))) {
		if err != nil {
			break
		}
		err = s.removeEach(ctx, func(remove func(key string)) error {
			for _, key := range emptyByDepth[depth] {
				remove(key)
			}
			return nil
		})
	}
	return err
}

// removeEach deletes many objects, several at a time. It calls listKeys, which must pass the key of each object to remove.
func (s *Store) removeEach(ctx context.Context, listKeys func(remove func(key string)) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(smallRequestWorkers)
	err := listKeys(func(key string) {
		group.Go(func() error {
			if err := s.retry(ctx, "deleting from", func(ctx context.Context) error { return s.bucket.remove(ctx, key) }); !errors.Is(err, ErrNotFound) {
				return err
			}
			return nil
		})
	})
	return preferWorkerError(group.Wait(), err)
}

// smallRequestWorkers is how many small requests, which need no chunk buffer, run at once.
const smallRequestWorkers = 16

// preferWorkerError returns the workers' error if there is one, and otherwise the error of the loop that hands out the work. A
// worker's failure cancels that loop, so the loop's error would only be a consequence.
func preferWorkerError(workerErr, loopErr error) error {
	if workerErr != nil {
		return workerErr
	}
	return loopErr
}
