package program

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/duopool/duopool/internal/pod/runner"
)

// probeRetryTimeout is short, because a person waits for the answer.
const probeRetryTimeout = 3 * time.Second

// writeReadAndDelete uses each right that a run needs in a store, and leaves nothing there.
func writeReadAndDelete(job *runner.ProbeInstructions) (exitCode int, _ error) {
	if job.Store == nil {
		return 0, nil
	}
	return runUntilSIGTERM(job.MessagePath, func(ctx context.Context) error {
		const content = "written by duopool doctor"
		s, err := openStore(ctx, *job.Store)
		if err != nil {
			return err
		}
		s.RetryTimeout = probeRetryTimeout
		if err := s.CheckWritable(ctx); err != nil {
			return err
		}
		var read strings.Builder
		if err = s.Put(ctx, "text/0", []byte(content)); err == nil {
			err = s.ConcatenateObjects(ctx, "text", &read)
		}
		if err == nil && read.String() != content {
			err = fmt.Errorf("an object came back as %.100q", read.String())
		}
		return errors.Join(err, s.RemoveAll(ctx))
	})
}
