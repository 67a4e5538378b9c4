package ui

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"sync"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"github.com/duopool/duopool/internal/client"
)

// rightsCache remembers for a while what the user may do, since a page is drawn again every second.
type rightsCache struct {
	mu      sync.Mutex
	answers map[client.Right]bool
	expiry  time.Time
}

// may reports whether the user has a right, so that a page offers only what would work. If the cluster does not say, the answer is yes.
func (v *pageRender) may(right client.Right) bool {
	const lifetime, timeout = 30 * time.Second, 2 * time.Second
	c := &v.rights
	c.mu.Lock()
	defer c.mu.Unlock()
	if v.now.After(c.expiry) {
		c.answers, c.expiry = map[client.Right]bool{}, v.now.Add(lifetime)
	}
	if _, known := c.answers[right]; !known {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(v.request.Context()), timeout)
		defer cancel()
		allowed, err := v.opts.Client.HasRight(ctx, right)
		c.answers[right] = allowed || err != nil
	}
	return c.answers[right]
}

// explainedError is an error of the cluster, in words that say what to do.
type explainedError struct {
	message string
	cause   error
}

func (e *explainedError) Error() string { return e.message }
func (e *explainedError) Unwrap() error { return e.cause }

// explainWatchError says why the objects of a query cannot be read, and what to do about it.
func (s *Server) explainWatchError(q client.ObjectQuery, err error) error {
	where := "all namespaces"
	if q.Namespace != "" {
		where = "the namespace " + q.Namespace
	}
	if apierrors.IsForbidden(err) {
		return &explainedError{fmt.Sprintf("You may not list %s in %s. Choose another namespace, or ask for the ClusterRole duopool-view there.", client.ResourceNameOfKind(q.Kind), where), err}
	}
	return s.explainConnectionError(client.ExplainMissingCRD(err))
}

// explainConnectionError replaces an error that means that the cluster cannot be reached or does not know the user. It returns any other
// error as it is.
func (s *Server) explainConnectionError(err error) error {
	cause := ""
	if failed, isNetwork := errors.AsType[*net.OpError](err); isNetwork {
		cause = failed.Err.Error()
	} else if failed, isRequest := errors.AsType[*url.Error](err); isRequest {
		cause = failed.Err.Error()
	} else if apierrors.IsServiceUnavailable(err) || apierrors.IsTooManyRequests(err) || errors.Is(err, errNoAnswerYet) {
		cause = err.Error()
	}
	switch {
	case apierrors.IsUnauthorized(err):
		return &explainedError{fmt.Sprintf("The cluster does not accept your credentials. Log in to %s again, and restart duopool ui.", s.opts.Cluster), err}
	case cause != "":
		return &explainedError{fmt.Sprintf("The cluster does not answer (%s). Check your connection, and that kubectl reaches %s.", cause, s.opts.Cluster), err}
	}
	return err
}

var errNoAnswerYet = errors.New("nothing for 10 seconds")
