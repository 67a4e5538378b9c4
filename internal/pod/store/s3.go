package store

import (
	"bytes"
	"cmp"
	"context"
	"crypto/md5"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"gocloud.dev/blob/s3blob"
)

const (
	maxS3Parts = 10_000
	// abortTimeout fits within a pod's default grace period.
	abortTimeout = 15 * time.Second
)

type s3Bucket struct {
	client     *s3.Client
	name       *string
	encryption types.ServerSideEncryption
	kmsKey     *string
	// needsMD5 is true once the server has refused a CRC32 checksum, which is cheaper to compute.
	needsMD5 atomic.Bool
}

// openS3 opens an S3 bucket. It lets gocloud.dev interpret the URL's query, since users write that library's parameters.
// It does not use gocloud.dev for requests, because that rewrites keys with parts such as "../".
func openS3(ctx context.Context, u *url.URL, hasSecret bool, httpClient *http.Client) (*s3Bucket, error) {
	query := u.Query()
	if hasSecret && query.Get("anonymous") != "true" && (os.Getenv("AWS_ACCESS_KEY_ID") == "" || os.Getenv("AWS_SECRET_ACCESS_KEY") == "") {
		return nil, errors.New("its Secret needs the keys AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	}
	byDefault := func(name, value string) { query.Set(name, cmp.Or(query.Get(name), value)) }
	// Many S3 servers other than Amazon's refuse the SDK's trailing checksums, and have no host name for each bucket.
	byDefault("request_checksum_calculation", "when_required")
	byDefault("response_checksum_validation", "when_required")
	byDefault("region", cmp.Or(os.Getenv("AWS_REGION"), os.Getenv("AWS_DEFAULT_REGION"), "us-east-1"))
	if query.Has("endpoint") && !query.Has("s3ForcePathStyle") {
		byDefault("use_path_style", "true")
	}
	opener := &s3blob.URLOpener{}
	opened, err := opener.OpenBucketURL(ctx, &url.URL{Scheme: u.Scheme, Host: u.Host, RawQuery: query.Encode()})
	if err != nil {
		return nil, errors.New(strings.ReplaceAll(err.Error(), "?"+query.Encode(), ""))
	}
	var configured *s3.Client
	opened.As(&configured)
	b := &s3Bucket{name: &u.Host, encryption: opener.Options.EncryptionType}
	b.client = s3.New(configured.Options(), func(o *s3.Options) {
		// The AWS SDK reads the bucket's region from a permanent redirect, so the HTTP client must not follow such a
		// redirect.
		o.HTTPClient = &http.Client{Transport: httpClient.Transport, CheckRedirect: followOnlyTemporaryRedirects}
	})
	if id := opener.Options.KMSEncryptionID; id != "" {
		b.kmsKey = &id
	}
	return b, nil
}

func followOnlyTemporaryRedirects(next *http.Request, via []*http.Request) error {
	const most = 10
	if next.Response.StatusCode != http.StatusTemporaryRedirect || len(via) > most {
		return http.ErrUseLastResponse
	}
	return nil
}

// unsignedPayload skips the SHA-256 of a body that already has a checksum.
var unsignedPayload = s3.WithAPIOptions(v4.SwapComputePayloadSHA256ForUnsignedPayloadMiddleware)

func (b *s3Bucket) stat(ctx context.Context, key string) (object, error) {
	head, err := b.client.HeadObject(ctx, &s3.HeadObjectInput{Bucket: b.name, Key: &key})
	if err != nil {
		return object{}, err
	}
	return object{key: key, size: aws.ToInt64(head.ContentLength), version: aws.ToString(head.ETag)}, nil
}

func (b *s3Bucket) list(ctx context.Context, prefix, token string) (page []object, next string, err error) {
	// Keys are URL-encoded, because XML cannot hold every character.
	input := &s3.ListObjectsV2Input{Bucket: b.name, Prefix: &prefix, EncodingType: types.EncodingTypeUrl}
	if token != "" {
		input.ContinuationToken = &token
	}
	listing, err := b.client.ListObjectsV2(ctx, input)
	if err != nil {
		return nil, "", err
	}
	for _, entry := range listing.Contents {
		key := aws.ToString(entry.Key)
		if listing.EncodingType == types.EncodingTypeUrl {
			if key, err = url.QueryUnescape(key); err != nil {
				return nil, "", err
			}
		}
		page = append(page, object{key: key, size: aws.ToInt64(entry.Size), version: aws.ToString(entry.ETag)})
	}
	if next = aws.ToString(listing.NextContinuationToken); next == "" && aws.ToBool(listing.IsTruncated) {
		return nil, "", errors.New("the server listed only some of the objects, and gave no way to go on; it must support ListObjectsV2")
	}
	return page, next, nil
}

func (b *s3Bucket) open(ctx context.Context, key string, offset, length int64) (io.ReadCloser, object, error) {
	input := &s3.GetObjectInput{Bucket: b.name, Key: &key}
	if length >= 0 {
		input.Range = new(fmt.Sprintf("bytes=%d-%d", offset, offset+length-1))
	}
	answer, err := b.client.GetObject(ctx, input)
	if err != nil {
		return nil, object{}, err
	}
	size, err := objectSizeFromHeaders(aws.ToString(answer.ContentRange), aws.ToInt64(answer.ContentLength), offset)
	if err != nil {
		return nil, object{}, errors.Join(err, answer.Body.Close())
	}
	return answer.Body, object{key: key, size: size, version: fmt.Sprint(aws.ToString(answer.ETag), aws.ToTime(answer.LastModified).Unix())}, nil
}

// put writes a small object along with its checksum. The server verifies the checksum, and a bucket with Object Lock demands
// one.
func (b *s3Bucket) put(ctx context.Context, key string, data []byte) error {
	input := func() *s3.PutObjectInput {
		return &s3.PutObjectInput{
			Bucket: b.name, Key: &key, Body: bytes.NewReader(data), ContentType: new(binaryType), ServerSideEncryption: b.encryption, SSEKMSKeyId: b.kmsKey,
		}
	}
	if !b.needsMD5.Load() {
		withCRC := input()
		withCRC.ChecksumCRC32 = base64Pointer(binary.BigEndian.AppendUint32(nil, crc32.ChecksumIEEE(data)))
		_, err := b.client.PutObject(ctx, withCRC, unsignedPayload)
		if status, code := httpStatusAndCode(err); (status != http.StatusBadRequest && status != http.StatusNotImplemented) || isTransientErrorCode(code) {
			return err
		}
	}
	withMD5, sum := input(), md5.Sum(data)
	withMD5.ContentMD5 = base64Pointer(sum[:])
	_, err := b.client.PutObject(ctx, withMD5, unsignedPayload)
	if err == nil {
		b.needsMD5.Store(true)
	}
	return err
}

func base64Pointer(sum []byte) *string { return new(base64.StdEncoding.EncodeToString(sum)) }

func (b *s3Bucket) upload(ctx context.Context, key string, content multipartContent) (err error) {
	var uploadID *string
	err = content.retry(ctx, func(ctx context.Context) error {
		begun, err := b.client.CreateMultipartUpload(ctx, &s3.CreateMultipartUploadInput{
			Bucket: b.name, Key: &key, ContentType: new(binaryType), ServerSideEncryption: b.encryption, SSEKMSKeyId: b.kmsKey,
		})
		if err == nil {
			uploadID = begun.UploadId
		}
		return err
	})
	if err != nil {
		return err
	}
	defer func() {
		// S3 charges for uploaded parts until their upload is aborted, so a failed upload is aborted even when the pod has
		// been told to stop.
		if err != nil {
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), abortTimeout)
			defer cancel()
			_ = b.abortUpload(ctx, &key, uploadID) // If this fails, the next attempt aborts the unfinished upload.
		}
	}()
	var mu sync.Mutex
	var parts []types.CompletedPart
	_, err = content.sendParts(ctx, maxS3Parts, func(ctx context.Context, p *uploadPart) error {
		sent, err := b.client.UploadPart(ctx, &s3.UploadPartInput{
			Bucket: b.name, Key: &key, UploadId: uploadID, PartNumber: &p.number, Body: p.reader(), ContentLength: &p.size, ContentMD5: base64Pointer(p.md5),
		}, unsignedPayload)
		if err == nil {
			mu.Lock()
			defer mu.Unlock()
			parts = append(parts, types.CompletedPart{PartNumber: &p.number, ETag: sent.ETag})
		}
		return err
	})
	if err != nil {
		return err
	}
	slices.SortFunc(parts, func(a, b types.CompletedPart) int { return cmp.Compare(*a.PartNumber, *b.PartNumber) })
	return content.retry(ctx, func(ctx context.Context) error {
		_, err := b.client.CompleteMultipartUpload(ctx, &s3.CompleteMultipartUploadInput{
			Bucket: b.name, Key: &key, UploadId: uploadID, MultipartUpload: &types.CompletedMultipartUpload{Parts: parts},
		})
		return err
	})
}

func (b *s3Bucket) abortUpload(ctx context.Context, key, uploadID *string) error {
	_, err := b.client.AbortMultipartUpload(ctx, &s3.AbortMultipartUploadInput{Bucket: b.name, Key: key, UploadId: uploadID})
	return err
}

// abortUnfinishedUploads aborts the unfinished uploads to one key, such as those of a pod that was killed.
func (b *s3Bucket) abortUnfinishedUploads(ctx context.Context, key string) error {
	listing, err := b.client.ListMultipartUploads(ctx, &s3.ListMultipartUploadsInput{Bucket: b.name, Prefix: &key})
	if err != nil {
		return err
	}
	for _, upload := range listing.Uploads {
		if aws.ToString(upload.Key) == key {
			err = errors.Join(err, b.abortUpload(ctx, upload.Key, upload.UploadId))
		}
	}
	return err
}

func (b *s3Bucket) remove(ctx context.Context, key string) error {
	_, err := b.client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: b.name, Key: &key})
	return err
}
