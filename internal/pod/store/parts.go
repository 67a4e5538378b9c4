package store

import (
	"bytes"
	"context"
	"crypto/md5"
	"errors"
	"io"
	"os"

	"golang.org/x/sync/errgroup"
)

const (
	// partWorkers is how many parts of one object are sent at once.
	partWorkers = 3
	// largestPartInMemory bounds an upload's memory. Larger parts wait in temporary files.
	largestPartInMemory = 12 << 20
)

// multipartContent is the content of an object that is uploaded in parts.
type multipartContent struct {
	io.Reader
	// expectedSize is an estimate of the content's size in bytes. It may be as little as half the true size, as it is for an
	// archive of many small files.
	expectedSize int64
	// retry calls request, and calls it again after each failure that may be temporary.
	retry func(ctx context.Context, request func(context.Context) error) error
}

// uploadPart is one part of a multipart upload. Its data can be read again for each retry.
type uploadPart struct {
	// number counts from 1.
	number int32
	size   int64
	md5    []byte
	data   io.ReaderAt
}

func (p *uploadPart) reader() io.ReadSeeker { return io.NewSectionReader(p.data, 0, p.size) }

// sendParts splits the content into at most maxParts parts, and calls send for several parts at once. It returns the number
// of parts.
func (c multipartContent) sendParts(ctx context.Context, maxParts int64, send func(context.Context, *uploadPart) error) (count int32, err error) {
	partSize := max(chunkBytes, 2*c.expectedSize/maxParts)
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(partWorkers)
	for more := true; more && ctx.Err() == nil; {
		p, release, readErr := readPart(c, partSize)
		if err = readErr; err != nil || (p.size == 0 && count > 0) {
			release()
			break
		}
		count++
		p.number, more = count, p.size == partSize
		group.Go(func() error {
			defer release()
			return c.retry(ctx, func(ctx context.Context) error { return send(ctx, p) })
		})
	}
	cancelled := ctx.Err()
	return count, preferWorkerError(group.Wait(), errors.Join(err, cancelled))
}

// readPart reads up to size bytes. The caller must call release, even after an error.
func readPart(r io.Reader, size int64) (_ *uploadPart, release func(), err error) {
	p, sum := &uploadPart{}, md5.New()
	r = io.TeeReader(io.LimitReader(r, size), sum)
	if size <= largestPartInMemory {
		buffer := bytes.NewBuffer(make([]byte, 0, size+bytes.MinRead))
		p.size, err = buffer.ReadFrom(r)
		p.data, p.md5 = bytes.NewReader(buffer.Bytes()), sum.Sum(nil)
		return p, func() {}, err
	}
	file, err := os.CreateTemp("", "duopool-part-")
	if err != nil {
		return p, func() {}, err
	}
	// The file is unlinked at once, so that it cannot be left behind.
	if err = os.Remove(file.Name()); err == nil {
		p.size, err = io.Copy(file, r)
	}
	p.data, p.md5 = file, sum.Sum(nil)
	return p, func() { _ = file.Close() }, err
}
