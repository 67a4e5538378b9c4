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

// describedError is the error of a request to a store, worded for a task's status. retryTimeout is how long the request is
// worth retrying.
type describedError struct {
	prefix, cause, fix string
	kind               error
	patience           time.Duration
}

func (e *describedError) Error() string { return e.prefix + e.cause + e.fix }

func (e *describedError) Unwrap() error { return e.kind }

// shortPatience is how long to retry a failure that is more likely a wrong address than an outage.
const briefly = 30 * time.Second

const checkCredentials = "; check the credentials in its Secret, or the rights of the pod's service account"

func (s *Store) classify(err error) *describedError {
	e := &describedError{cause: causeOf(err)}
	status, code := responseOf(err)
	if code != "" {
		e.cause = fmt.Sprintf("%s (HTTP %d)", code, status)
	}
	gaveUp := ""
	if s.Patience > 0 {
		gaveUp = fmt.Sprintf("; gave up after %s", s.Patience)
	}
	switch {
	case code == "NoSuchBucket" || code == "ContainerNotFound" || errors.Is(err, storage.ErrBucketNotExist):
		e.fix = "; create the bucket, or mend its name"
	case isPassingCode(code), status == http.StatusTooManyRequests, status == http.StatusRequestTimeout,
		status >= http.StatusInternalServerError && status != http.StatusNotImplemented && status != http.StatusInsufficientStorage:
		e.kind, e.patience, e.fix = ErrUnavailable, s.Patience, gaveUp
	case status == http.StatusUnauthorized || status == http.StatusForbidden || isTokenRefusal(err):
		e.fix = checkCredentials
	// Invalid XML is retried briefly, because one response may be damaged in transit. If every response is invalid XML, the
	// server is not an object store.
	case errors.As(err, new(*xml.SyntaxError)):
		e.kind, e.patience = ErrUnreachable, min(s.Patience, briefly)
	case status == http.StatusNotFound || errors.Is(err, storage.ErrObjectNotExist) || errors.Is(err, fs.ErrNotExist):
		e.kind = ErrNotFound
	case status == http.StatusMovedPermanently:
		e.fix = "; give the bucket's region, as in ?region=eu-west-1"
	case status == http.StatusInsufficientStorage || errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT):
		e.fix = "; the disk is full"
	case errors.Is(err, errChecksum), code == "BadDigest", code == "Md5Mismatch":
		e.patience = min(s.Patience, time.Second)
	case status < http.StatusMultipleChoices && !errors.As(err, new(*fs.PathError)):
		s.classifyConnection(err, e, gaveUp)
	}
	return e
}

// classifyConnection decides whether a failed connection may work later, and what fix to suggest.
func (s *Store) classifyConnection(err error, e *describedError, timeoutNote string) {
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
		e.patience, e.fix = min(s.Patience, briefly), "; check the endpoint"
	// The AWS SDK looks for the EC2 metadata service when it has no keys at all. It has no type for that failure, so the
	// text is matched.
	case strings.Contains(err.Error(), "no EC2 IMDS role found"):
		e.cause, e.patience, e.fix = "the pod has no credentials", min(s.Patience, briefly), "; give secretName, or give its service account a role"
	case brokenConnection(err):
		e.kind, e.patience, e.fix = ErrUnreachable, s.Patience, timeoutNote
	}
}

// isTransientCode reports whether a provider's error code means "try again", whatever the HTTP status is.
func isPassingCode(code string) bool {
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

// causeOf returns the root cause of an error, without the request and the SDK's wrapping, because a status has little
// room.
func causeOf(err error) string {
	if failed, ok := errors.AsType[*url.Error](err); ok {
		err = failed.Err
	}
	return fmt.Sprintf("%.250s", strings.Join(strings.Fields(urlQuery.ReplaceAllString(err.Error(), "")), " "))
}

// cutConnection matches the text of connection errors that have lost their type in being wrapped, as those from the oauth2
// package have.
var cutConnection = regexp.MustCompile(`oauth2: cannot fetch token|server closed idle connection|transport connection broken`)

func brokenConnection(err error) bool {
	// A url.Error is unwrapped first, because it counts as a net.Error whatever its cause, such as too many redirects.
	if failed, ok := errors.AsType[*url.Error](err); ok {
		err = failed.Err
	}
	return errors.As(err, new(net.Error)) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) || cutConnection.MatchString(err.Error())
}

// statusError is an HTTP status that a web server has returned.
type statusError int

func (e statusError) Error() string { return fmt.Sprintf("HTTP %d", int(e)) }

// responseOf returns an error's HTTP status and the provider's error code. Either is zero if the error lacks it.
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
		if len(google.Errors) > 0 && isPassingCode(google.Errors[0].Reason) {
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
	web, _ := errors.AsType[statusError](err)
	return int(web), code
}
