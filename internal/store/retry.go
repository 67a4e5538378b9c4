package store

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"net"
	"net/http"
	"regexp"
	"syscall"
	"time"

	"cloud.google.com/go/storage"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"
	"google.golang.org/api/googleapi"
)

var (
	// ErrNotFound is a file or an object that does not exist, in a bucket that does.
	ErrNotFound = errors.New("not found")
	// ErrUnavailable is a store that was down, or throttled, for longer than its Patience.
	ErrUnavailable = errors.New("the store is unavailable")

	errChecksum = errors.New("the stored data does not match its checksum")
)

// requestTimeout ends a request that hangs. None carries more than a chunk.
const requestTimeout = 5 * time.Minute

func (s *Store) retry(ctx context.Context, doing string, request func(context.Context) error) error {
	return s.retryLong(ctx, doing, func(ctx context.Context) error {
		ctx, cancel := context.WithTimeout(ctx, requestTimeout)
		defer cancel()
		return request(ctx)
	})
}

// retryLong repeats a request for as long as waiting may help, and then says what to do about its error.
func (s *Store) retryLong(ctx context.Context, doing string, request func(context.Context) error) error {
	var failingSince time.Time
	for delay := 100 * time.Millisecond; ; delay = min(2*delay, 15*time.Second) {
		err := request(ctx)
		if err == nil || ctx.Err() != nil || errors.As(err, new(*describedError)) {
			return err
		}
		if failingSince.IsZero() {
			failingSince = time.Now()
		}
		failure := s.classify(err)
		failure.prefix = doing + " " + s.name + ": "
		if time.Since(failingSince) >= failure.patience {
			return failure
		}
		s.Logf("%s%s; trying again", failure.prefix, failure.cause)
		select {
		case <-ctx.Done():
			return failure
		case <-time.After(delay/2 + rand.N(delay)):
		}
	}
}

type describedError struct {
	prefix, cause, fix string
	kind               error
	patience           time.Duration
}

func (e *describedError) Error() string { return e.prefix + e.cause + e.fix }

func (e *describedError) Unwrap() error { return e.kind }

// urlQuery may hold a token.
var urlQuery = regexp.MustCompile(`\?[^\s"]+`)

func (s *Store) classify(err error) *describedError {
	e := &describedError{cause: fmt.Sprintf("%.250s", urlQuery.ReplaceAllString(err.Error(), ""))}
	status, code := responseOf(err)
	if code != "" {
		e.cause = fmt.Sprintf("%s (HTTP %d)", code, status)
	}
	var unknownHost *net.DNSError
	switch {
	case code == "NoSuchBucket" || code == "ContainerNotFound" || errors.Is(err, storage.ErrBucketNotExist):
		e.fix = "; create the bucket, or mend its name"
	case status == http.StatusNotFound || errors.Is(err, storage.ErrObjectNotExist) || errors.Is(err, fs.ErrNotExist):
		e.kind = ErrNotFound
	case status == http.StatusUnauthorized || status == http.StatusForbidden:
		e.fix = "; check the credentials in its Secret, or the rights of the pod's service account"
	case status == http.StatusMovedPermanently:
		e.fix = "; give the bucket's region, as in ?region=eu-west-1"
	case status == http.StatusInsufficientStorage || errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT):
		e.fix = "; the disk is full"
	case errors.As(err, new(*fs.PathError)) || errors.As(err, new(*tls.CertificateVerificationError)):
	case errors.Is(err, errChecksum):
		e.patience = min(s.Patience, time.Second)
	case errors.As(err, &unknownHost) && unknownHost.IsNotFound:
		e.patience, e.fix = min(s.Patience, 30*time.Second), "; check the endpoint"
	case status >= http.StatusInternalServerError && status != http.StatusNotImplemented, status == http.StatusTooManyRequests, status == http.StatusRequestTimeout,
		code == "RequestTimeout", status < http.StatusMultipleChoices && brokenConnection(err):
		e.kind, e.patience, e.fix = ErrUnavailable, s.Patience, fmt.Sprintf("; gave up after %s", s.Patience)
	}
	return e
}

// cutStream matches HTTP/2's errors, which have no exported type.
var cutStream = regexp.MustCompile(`stream error|GOAWAY|connection lost`)

func brokenConnection(err error) bool {
	return errors.As(err, new(net.Error)) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) || cutStream.MatchString(err.Error())
}

// statusError is an answer of a web server.
type statusError int

func (e statusError) Error() string { return fmt.Sprintf("HTTP %d", int(e)) }

// responseOf returns the HTTP status and the provider's own code of an error, as far as it has them.
func responseOf(err error) (status int, code string) {
	if api, ok := errors.AsType[smithy.APIError](err); ok {
		code = api.ErrorCode()
	}
	if amazon, ok := errors.AsType[*smithyhttp.ResponseError](err); ok && amazon.Response != nil && amazon.Response.Response != nil {
		return amazon.HTTPStatusCode(), code
	}
	if azure, ok := errors.AsType[*azcore.ResponseError](err); ok {
		return azure.StatusCode, azure.ErrorCode
	}
	if google, ok := errors.AsType[*googleapi.Error](err); ok {
		return google.Code, ""
	}
	web, _ := errors.AsType[statusError](err)
	return int(web), code
}
