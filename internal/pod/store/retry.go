package store

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"
)

// retry repeats a failing request, with backoff, until the failure proves permanent or the retry timeout passes. The error
// that it returns says how to fix the cause. action begins that error, as in "writing to".
func (s *Store) retry(ctx context.Context, action string, request func(context.Context) error) error {
	var failingSince time.Time
	for delay := 100 * time.Millisecond; ; delay = min(2*delay, 15*time.Second) {
		err := request(ctx)
		if err == nil || ctx.Err() != nil || errors.As(err, new(*requestError)) {
			return err
		}
		if failingSince.IsZero() {
			failingSince = time.Now()
		}
		failure := s.classifyError(err)
		failure.prefix = action + " " + s.name + ": "
		if time.Since(failingSince) >= failure.retryTimeout {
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
