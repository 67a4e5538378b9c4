package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
)

// bucket is the interface to one storage provider. It uses keys exactly as given, and returns an object's stored bytes
// whatever their Content-Encoding. The caller does any retrying.
type bucket interface {
	stat(ctx context.Context, key string) (object, error)
	// list returns a page of the objects whose keys begin with prefix. token is empty for the first page, and next is
	// empty after the last page.
	list(ctx context.Context, prefix, token string) (page []object, next string, err error)
	// open reads length bytes from offset. A length of -1 is the whole object.
	open(ctx context.Context, key string, offset, length int64) (io.ReadCloser, object, error)
	// put writes a small object, which appears whole or not at all.
	put(ctx context.Context, key string, data []byte) error
	// upload writes an object of any size. It leaves nothing behind if it fails.
	upload(ctx context.Context, key string, content multipartContent) error
	remove(ctx context.Context, key string) error
}

// object describes an object in a bucket.
type object struct {
	key  string
	size int64
	// version changes whenever the object is replaced. Only versions that come from the same method can be compared.
	version string
	// isFolder is true for the empty blob by which a hierarchical Azure account lists a folder.
	isFolder bool
}

// errRangeIgnored means that a server sent the start of an object when it was asked for a later range.
var errRangeIgnored = errors.New("the server did not send the range of bytes that was asked for")

// objectSizeFromHeaders returns an object's total size, from the headers of a response to a request for the bytes from offset on.
func objectSizeFromHeaders(contentRange string, contentLength, offset int64) (int64, error) {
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
