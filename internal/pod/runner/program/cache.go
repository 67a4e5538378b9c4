package program

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/store"
)

// cacheRetryTimeout is short, since a task waits for the helper pod, and can do without it.
const cacheRetryTimeout = time.Minute

func helpWithCache(job *runner.CacheInstructions) (exitCode int, _ error) {
	return runUntilSIGTERM(job.MessagePath, func(ctx context.Context) error {
		versions, err := hashVersionsOfURLs(ctx, job)
		if err != nil {
			return err
		}
		if job.ExpectedVersions != "" && versions != job.ExpectedVersions {
			return errors.New("one of its URLs has changed while it ran")
		}
		if err := copyCachedFiles(ctx, job); err != nil {
			return err
		}
		message, err := runner.TerminationReport{Versions: versions}.Encode(0, nil)
		return errors.Join(err, os.WriteFile(job.MessagePath, message, 0o666))
	})
}

func hashVersionsOfURLs(ctx context.Context, job *runner.CacheInstructions) (string, error) {
	h := sha256.New()
	for i, location := range job.URLs {
		fmt.Fprintf(h, "\nURL %d\n", i)
		if strings.HasPrefix(location.URL, "http") {
			if err := store.WriteVersionFromWeb(ctx, location, cacheRetryTimeout, h); err != nil {
				return "", err
			}
			continue
		}
		s, err := openUserGivenURL(ctx, location)
		if err != nil {
			return "", err
		}
		s.RetryTimeout = cacheRetryTimeout
		if err := s.WriteVersions(ctx, job.Namespace, h); err != nil {
			return "", err
		}
	}
	return hex.EncodeToString(h.Sum(nil)), nil
}

// copyCachedFiles copies all the files or none. CopyTo verifies what it reads, so a damaged or missing file is an error.
func copyCachedFiles(ctx context.Context, job *runner.CacheInstructions) error {
	if len(job.Files) == 0 {
		return nil
	}
	from, err := openStore(ctx, *job.From)
	to, otherErr := openStore(ctx, *job.To)
	if err != nil || otherErr != nil {
		return errors.Join(err, otherErr)
	}
	from.RetryTimeout, to.RetryTimeout = cacheRetryTimeout, cacheRetryTimeout
	for _, file := range job.Files {
		if err := from.CopyTo(ctx, file, to); err != nil {
			// A pod that was stopped may outlive its deletion, and must not remove what the task's next pod writes there.
			if ctx.Err() == nil {
				_ = to.RemoveAll(ctx) // The first error is the one to report.
			}
			return err
		}
	}
	return nil
}
