package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
)

// bucket is one provider's side of a Store. It takes keys exactly as they are, and gives an object's bytes as they are
// stored, whatever their Content-Encoding. It leaves retrying to its caller.
type bucket interface {
	stat(ctx context.Context, key string) (object, error)
	// list returns a page of the objects whose keys begin with prefix. The token of the first page is empty, and so
	// is the one that follows the last.
	list(ctx context.Context, prefix, token string) (page []object, next string, err error)
	// open reads length bytes from offset. A length of -1 is the whole object.
	open(ctx context.Context, key string, offset, length int64) (io.ReadCloser, object, error)
	// put writes a small object, which appears whole or not at all.
	put(ctx context.Context, key string, data []byte) error
	// upload is put for an object of any size. It leaves nothing behind if it fails.
	upload(ctx context.Context, key string, content largeContent) error
	remove(ctx context.Context, key string) error
}

// object describes an object in a bucket.
type object struct {
	key  string
	size int64
	// version changes whenever the object is replaced. Only open gives it.
	version string
	// isFolder is true for the empty blob by which a hierarchical Azure account lists a folder.
	isFolder bool
}

// errRangeIgnored keeps the start of an object from being taken for a later part of it.
var errRangeIgnored = errors.New("the server did not send the range of bytes that was asked for")

// sizeOfWhole returns the size of an object from the headers of an answer that begins at offset.
func sizeOfWhole(contentRange string, contentLength, offset int64) (int64, error) {
	var first, last, size int64
	if contentRange == "" {
		size = contentLength
	} else if _, err := fmt.Sscanf(strings.TrimPrefix(contentRange, "bytes "), "%d-%d/%d", &first, &last, &size); err != nil {
		return 0, errRangeIgnored
	}
	if first != offset {
		return 0, errRangeIgnored
	}
	return size, nil
}
