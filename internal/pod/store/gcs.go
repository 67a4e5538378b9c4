package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"

	"cloud.google.com/go/storage"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/google"
	"google.golang.org/api/iterator"
	"google.golang.org/api/option"
)

// googleKeyFile is the name of the entry in a Secret that holds a Google service account's JSON key.
const googleKeyFile = "key.json"

type gcsBucket struct{ handle *storage.BucketHandle }

func openGCS(ctx context.Context, u *url.URL, secretFolder string, httpClient *http.Client) (*gcsBucket, error) {
	if u.Query().Get("anonymous") != "true" && os.Getenv("STORAGE_EMULATOR_HOST") == "" {
		// Requests for tokens use the same proxy and certificate authorities as other requests.
		tokens, err := googleTokens(context.WithValue(ctx, oauth2.HTTPClient, httpClient), secretFolder)
		if err != nil {
			return nil, err
		}
		httpClient = &http.Client{Transport: &oauth2.Transport{Source: tokens, Base: httpClient.Transport}}
	}
	client, err := storage.NewClient(ctx, storage.WithJSONReads(), option.WithHTTPClient(&http.Client{Transport: noDecompressionTransport{httpClient.Transport}}))
	if err != nil {
		return nil, err
	}
	// The GCS client's own retries are turned off, because it would retry without logging, and for as long as its context
	// lasts.
	return &gcsBucket{client.Bucket(u.Host).Retryer(storage.WithPolicy(storage.RetryNever))}, nil
}

// noDecompressionTransport asks GCS for an object's stored bytes. GCS would otherwise decompress an object whose Content-Encoding is
// gzip, and ignore any range. The client's own ReadCompressed option fails with the JSON API.
type noDecompressionTransport struct{ next http.RoundTripper }

func (t noDecompressionTransport) RoundTrip(request *http.Request) (*http.Response, error) {
	if request.Method == http.MethodGet && request.URL.Query().Get("alt") == "media" {
		request = request.Clone(request.Context())
		request.Header.Set("Accept-Encoding", "gzip")
	}
	return t.next.RoundTrip(request)
}

func googleTokens(ctx context.Context, secretFolder string) (oauth2.TokenSource, error) {
	if secretFolder == "" {
		return google.DefaultTokenSource(ctx, storage.ScopeFullControl)
	}
	key, err := os.ReadFile(filepath.Join(secretFolder, googleKeyFile))
	if err != nil {
		return nil, fmt.Errorf("its Secret needs a service account's key as %s: %w", googleKeyFile, err)
	}
	config, err := google.JWTConfigFromJSON(key, storage.ScopeFullControl)
	if err != nil {
		return nil, fmt.Errorf("%s in its Secret is no service account's key: %w", googleKeyFile, err)
	}
	return config.TokenSource(ctx), nil
}

func (b *gcsBucket) stat(ctx context.Context, key string) (object, error) {
	attributes, err := b.handle.Object(key).Attrs(ctx)
	if err != nil {
		return object{}, err
	}
	return object{key: key, size: attributes.Size, version: fmt.Sprint(attributes.Generation)}, nil
}

func (b *gcsBucket) list(ctx context.Context, prefix, token string) (page []object, next string, err error) {
	const pageSize = 1000
	var entries []*storage.ObjectAttrs
	next, err = iterator.NewPager(b.handle.Objects(ctx, &storage.Query{Prefix: prefix}), pageSize, token).NextPage(&entries)
	for _, entry := range entries {
		page = append(page, object{key: entry.Name, size: entry.Size, version: fmt.Sprint(entry.Generation)})
	}
	return page, next, err
}

func (b *gcsBucket) open(ctx context.Context, key string, offset, length int64) (io.ReadCloser, object, error) {
	r, err := b.handle.Object(key).NewRangeReader(ctx, offset, length)
	if err != nil {
		return nil, object{}, err
	}
	if r.Attrs.StartOffset != offset {
		return nil, object{}, errors.Join(errRangeIgnored, r.Close())
	}
	if r.Attrs.Decompressed || r.Attrs.Size < 0 {
		return nil, object{}, errors.Join(errors.New("the server unzipped the object, though it was asked for the stored bytes"), r.Close())
	}
	return r, object{key: key, size: r.Attrs.Size, version: fmt.Sprint(r.Attrs.Generation)}, nil
}

func (b *gcsBucket) put(ctx context.Context, key string, data []byte) error {
	return writeToGCS(ctx, b.handle.Object(key), bytes.NewReader(data), func(w *storage.Writer) {
		// A chunk size of 0 makes the upload a single request with no buffer.
		w.ChunkSize, w.CRC32C, w.SendCRC32C = 0, crc32.Checksum(data, castagnoli), true
	})
}

// upload lets the GCS client do the retrying, because only the client can resume a chunk. The client gives up on a chunk
// after half a minute.
func (b *gcsBucket) upload(ctx context.Context, key string, content multipartContent) error {
	target := b.handle.Object(key).Retryer(storage.WithPolicy(storage.RetryAlways))
	return writeToGCS(ctx, target, content, func(w *storage.Writer) { w.ChunkSize = chunkBytes })
}

func writeToGCS(ctx context.Context, target *storage.ObjectHandle, content io.Reader, configure func(*storage.Writer)) error {
	// Cancelling the context before Close makes GCS discard the object.
	ctx, abort := context.WithCancel(ctx)
	defer abort()
	w := target.NewWriter(ctx)
	w.ContentType = binaryType
	configure(w)
	if _, err := io.Copy(w, content); err != nil {
		abort()
		_ = w.Close()
		return err
	}
	return w.Close()
}

func (b *gcsBucket) remove(ctx context.Context, key string) error {
	return b.handle.Object(key).Delete(ctx)
}
