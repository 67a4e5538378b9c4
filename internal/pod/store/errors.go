package store

import (
	"crypto/tls"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"time"

	"cloud.google.com/go/storage"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azidentity"
	awsretry "github.com/aws/aws-sdk-go-v2/aws/retry"
	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"
	"golang.org/x/oauth2"
	"google.golang.org/api/googleapi"
)

var (
	// ErrNotFound means that a file or an object does not exist, although its bucket does.
	ErrNotFound = errors.New("not found")
	// ErrAbsent means that there is nothing at all at a URL. It wraps ErrNotFound. If just one object disappears from a
	// folder that exists, the error is a plain ErrNotFound.
	ErrAbsent = fmt.Errorf("%w", ErrNotFound)
	// ErrUnavailable means that a server kept answering that it is busy or broken, for longer than Store.RetryTimeout.
	ErrUnavailable = errors.New("the store is unavailable")
	// ErrUnreachable means that a server gave no answer within Store.RetryTimeout. Its address may be wrong.
	ErrUnreachable = errors.New("the store cannot be reached")

	errChecksum = errors.New("the stored data does not match its checksum")
)

// requestError is the error of a request to a store, worded for a task's status. retryTimeout is how long the request is
// worth retrying.
type requestError struct {
	prefix, cause, fix string
	kind               error
	retryTimeout       time.Duration
}

func (e *requestError) Error() string { return e.prefix + e.cause + e.fix }

func (e *requestError) Unwrap() error { return e.kind }

// shortRetryTimeout is how long to retry a failure that is more likely a wrong address than an outage.
const shortRetryTimeout = 30 * time.Second

const checkCredentialsAdvice = "; check the credentials in its Secret, or the rights of the pod's service account"

func (s *Store) classifyError(err error) *requestError {
	e := &requestError{cause: shortCauseOf(err)}
	status, code := httpStatusAndCode(err)
	if code != "" {
		e.cause = fmt.Sprintf("%s (HTTP %d)", code, status)
	}
	gaveUp := ""
	if s.RetryTimeout > 0 {
		gaveUp = fmt.Sprintf("; gave up after %s", s.RetryTimeout)
	}
	switch {
	case code == "NoSuchBucket" || code == "ContainerNotFound" || errors.Is(err, storage.ErrBucketNotExist):
		e.fix = "; create the bucket, or mend its name"
	case isTransientErrorCode(code), status == http.StatusTooManyRequests, status == http.StatusRequestTimeout,
		status >= http.StatusInternalServerError && status != http.StatusNotImplemented && status != http.StatusInsufficientStorage:
		e.kind, e.retryTimeout, e.fix = ErrUnavailable, s.RetryTimeout, gaveUp
	case status == http.StatusUnauthorized || status == http.StatusForbidden || isTokenRefusal(err):
		e.fix = checkCredentialsAdvice
	// Invalid XML is retried briefly, because one response may be damaged in transit. If every response is invalid XML, the
	// server is not an object store.
	case errors.As(err, new(*xml.SyntaxError)):
		e.kind, e.retryTimeout = ErrUnreachable, min(s.RetryTimeout, shortRetryTimeout)
	case status == http.StatusNotFound || errors.Is(err, storage.ErrObjectNotExist) || errors.Is(err, fs.ErrNotExist):
		e.kind = ErrNotFound
	case status == http.StatusMovedPermanently:
		e.fix = "; give the bucket's region, as in ?region=eu-west-1"
	case status == http.StatusInsufficientStorage || errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT):
		e.fix = "; the disk is full"
	case errors.Is(err, errChecksum), code == "BadDigest", code == "Md5Mismatch":
		e.retryTimeout = min(s.RetryTimeout, time.Second)
	case status < http.StatusMultipleChoices && !errors.As(err, new(*fs.PathError)):
		s.classifyConnectionError(err, e, gaveUp)
	}
	return e
}

// classifyConnectionError decides whether a failed connection may work later, and what fix to suggest.
func (s *Store) classifyConnectionError(err error, e *requestError, timeoutNote string) {
	unknownHost, _ := errors.AsType[*net.DNSError](err)
	operation, _ := errors.AsType[*net.OpError](err)
	switch {
	case errors.Is(err, http.ErrSchemeMismatch), errors.As(err, new(tls.RecordHeaderError)):
		e.fix = "; begin its address with http://"
	case errors.As(err, new(*tls.CertificateVerificationError)):
		e.fix = "; for a private authority, put its certificate in the Secret as " + caFile
	// "remote error" is how crypto/tls reports an alert from the server, such as a demand for a client certificate. Such an
	// error is not retried.
	case operation != nil && operation.Op == "remote error":
	case unknownHost != nil && unknownHost.IsNotFound:
		e.retryTimeout, e.fix = min(s.RetryTimeout, shortRetryTimeout), "; check the endpoint"
	// The AWS SDK looks for the EC2 metadata service when it has no keys at all. It has no type for that failure, so the
	// text is matched.
	case strings.Contains(err.Error(), "no EC2 IMDS role found"):
		e.cause, e.retryTimeout, e.fix = "the pod has no credentials", min(s.RetryTimeout, shortRetryTimeout), "; give secretName, or give its service account a role"
	case isBrokenConnection(err):
		e.kind, e.retryTimeout, e.fix = ErrUnreachable, s.RetryTimeout, timeoutNote
	}
}

// isTransientErrorCode reports whether a provider's error code means "try again", whatever the HTTP status is.
func isTransientErrorCode(code string) bool {
	_, throttled := awsretry.DefaultThrottleErrorCodes[code]
	_, retryable := awsretry.DefaultRetryableErrorCodes[code]
	return throttled || retryable || slices.Contains([]string{"IncompleteBody", "OperationAborted", "rateLimitExceeded", "userRateLimitExceeded"}, code)
}

// isTokenRefusal reports whether an identity provider has refused a token, as it does for a revoked key.
func isTokenRefusal(err error) bool {
	refusal, byAzure := errors.AsType[*azidentity.AuthenticationFailedError](err)
	return errors.As(err, new(*oauth2.RetrieveError)) || (byAzure && refusal.RawResponse != nil)
}

// urlQuery matches the query of a URL, which is removed from errors because it may hold a token.
var urlQuery = regexp.MustCompile(`\?[^\s"]+`)

// shortCauseOf returns the root cause of an error, without the request and the SDK's wrapping, because a status has little
// room.
func shortCauseOf(err error) string {
	if failed, ok := errors.AsType[*url.Error](err); ok {
		err = failed.Err
	}
	return fmt.Sprintf("%.250s", strings.Join(strings.Fields(urlQuery.ReplaceAllString(err.Error(), "")), " "))
}

// brokenConnectionText matches the text of connection errors that have lost their type in being wrapped, as those from the oauth2
// package have.
var brokenConnectionText = regexp.MustCompile(`oauth2: cannot fetch token|server closed idle connection|transport connection broken`)

func isBrokenConnection(err error) bool {
	// A url.Error is unwrapped first, because it counts as a net.Error whatever its cause, such as too many redirects.
	if failed, ok := errors.AsType[*url.Error](err); ok {
		err = failed.Err
	}
	return errors.As(err, new(net.Error)) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) || brokenConnectionText.MatchString(err.Error())
}

// httpStatusError is an HTTP status that a web server has returned.
type httpStatusError int

func (e httpStatusError) Error() string { return fmt.Sprintf("HTTP %d", int(e)) }

// httpStatusAndCode returns an error's HTTP status and the provider's error code. Either is zero if the error lacks it.
func httpStatusAndCode(err error) (status int, code string) {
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
		if len(google.Errors) > 0 && isTransientErrorCode(google.Errors[0].Reason) {
			code = google.Errors[0].Reason
		}
		return google.Code, code
	}
	if token, ok := errors.AsType[*oauth2.RetrieveError](err); ok && token.Response != nil {
		return token.Response.StatusCode, token.ErrorCode
	}
	if token, ok := errors.AsType[*azidentity.AuthenticationFailedError](err); ok && token.RawResponse != nil {
		return token.RawResponse.StatusCode, ""
	}
	web, _ := errors.AsType[httpStatusError](err)
	return int(web), code
}
