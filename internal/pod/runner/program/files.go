package program

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path"
	"runtime/debug"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/duopool/duopool/internal/pod/runner"
	"github.com/duopool/duopool/internal/pod/store"
)

func openStore(ctx context.Context, location runner.Location) (*store.Store, error) {
	// If the store is a volume, pods that run as other users must be able to read and to delete what this pod writes.
	syscall.Umask(0)
	s, err := store.Open(context.WithoutCancel(ctx), location)
	if err == nil {
		s.Logf = logf
		limit, _ := strconv.ParseInt(os.Getenv(runner.MemoryLimitVariable), 10, 64) // The variable is usually unset.
		adaptStoreToMemoryLimit(s, limit)
	}
	return s, err
}

// adaptStoreToMemoryLimit makes a Store use one worker if its container has little memory. A limit of 0 means no limit.
func adaptStoreToMemoryLimit(s *store.Store, limitBytes int64) {
	if limitBytes > 0 && limitBytes < 128<<20 {
		s.Workers = 1
		debug.SetMemoryLimit(limitBytes / 2)
	}
}

func openUserGivenURL(ctx context.Context, location runner.Location) (*store.Store, error) {
	if u, err := url.Parse(location.URL); err == nil && u.Host == "" && u.Scheme != "file" {
		return nil, fmt.Errorf("%s names no bucket, and pool A's store is not one; give the bucket", location.URL)
	}
	return openStore(ctx, location)
}

// reportFileError writes an error to the termination message, from which it reaches the task's status.
func reportFileError(messagePath string, failure error) (exitCode int, _ error) {
	message, err := runner.TerminationReport{Error: fmt.Sprintf("%.450s", failure), AboutFiles: true}.Encode(0, nil)
	return 1, errors.Join(failure, err, os.WriteFile(messagePath, message, 0o666))
}

// runUntilSIGTERM runs a command with a context that SIGTERM cancels. A command that was stopped by SIGTERM gets a different exit
// code from a command that failed.
func runUntilSIGTERM(messagePath string, command func(context.Context) error) (exitCode int, _ error) {
	ctx := contextUntilSIGTERM()
	switch err := command(ctx); {
	case ctx.Err() != nil:
		return exitStopped, context.Cause(ctx)
	case err != nil:
		return reportFileError(messagePath, err)
	}
	return 0, nil
}

func fetchInputs(f *runner.FetchInstructions) (exitCode int, _ error) {
	return runUntilSIGTERM(f.MessagePath, func(ctx context.Context) error {
		root, err := os.OpenRoot(f.Into)
		var own *store.Store
		if err == nil && f.Store != nil {
			own, err = openStore(ctx, *f.Store)
		}
		for i := 0; err == nil && i < len(f.Inputs); i++ {
			if err = fetchInput(ctx, own, &f.Inputs[i], root, f.Namespace); err != nil {
				err = fmt.Errorf("fetching %s: %w", f.Inputs[i].Path, err)
			}
		}
		return err
	})
}

func fetchInput(ctx context.Context, poolStore *store.Store, input *runner.InputToFetch, root *os.Root, namespace string) (err error) {
	if input.MakeParent {
		// An error is ignored, because the container runtime then creates the folder itself.
		_ = os.MkdirAll(path.Dir(path.Clean(input.Path)), 0o755)
	}
	switch {
	case input.Text != nil:
		err = root.WriteFile(input.Target, []byte(*input.Text), 0o644)
	case input.From == nil:
		err = downloadStoredInputFiles(ctx, poolStore, input, root)
	default:
		if err = fetchURL(ctx, input, root, namespace); err == nil && input.Unpack {
			err = unpackArchive(root, input.Target)
		}
	}
	// An optional input may be missing altogether, but it may not be incomplete.
	if input.Optional && (errors.Is(err, store.ErrNoSuchPath) || errors.Is(err, store.ErrAbsent)) {
		return root.MkdirAll(input.Target, 0o755)
	}
	if err == nil && input.Mode != 0 {
		err = chmodFileOrFolder(root, input.Target, fs.FileMode(input.Mode), input.KeepInnerModes)
	}
	return err
}

func fetchURL(ctx context.Context, input *runner.InputToFetch, root *os.Root, namespace string) error {
	if strings.HasPrefix(input.From.URL, "http") {
		return store.ImportFromWeb(ctx, *input.From, root, input.Target, logf)
	}
	s, err := openUserGivenURL(ctx, *input.From)
	if err != nil {
		return err
	}
	return s.DownloadPlainObjects(ctx, root, input.Target, namespace)
}

func downloadStoredInputFiles(ctx context.Context, s *store.Store, input *runner.InputToFetch, root *os.Root) error {
	if input.NoSuchPath {
		return fmt.Errorf("%w: its subPath names none of the items", store.ErrNoSuchPath)
	}
	// A fan-out with no items is an empty folder.
	if len(input.Parts) != 1 || input.Parts[0].Under != "" {
		if err := root.MkdirAll(input.Target, 0o755); err != nil {
			return err
		}
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(4)
	for _, part := range input.Parts {
		group.Go(func() error {
			return s.Download(ctx, part.UploadRef, part.SubPath, root, path.Join(input.Target, part.Under))
		})
	}
	return group.Wait()
}

func transferFile(t *runner.TransferInstructions) (exitCode int, _ error) {
	return runUntilSIGTERM(t.MessagePath, func(ctx context.Context) error {
		from, err := openStore(ctx, t.From)
		to, otherErr := openUserGivenURL(ctx, t.To)
		if err != nil || otherErr != nil {
			return errors.Join(err, otherErr)
		}
		switch to.AbortsOldUploads = t.Repeated; {
		case t.PackAs != "":
			return from.ExportAsArchive(ctx, t.UploadRef, to, t.Namespace, t.PackAs)
		case t.Export:
			return from.ExportAsPlainObjects(ctx, t.UploadRef, to, t.Namespace)
		}
		return from.CopyTo(ctx, t.UploadRef, to)
	})
}

func printStoredFile(r *runner.ReadFileInstructions) (code int, err error) {
	ctx, out := context.Background(), bufio.NewWriterSize(os.Stdout, 256<<10)
	for _, at := range r.Stores {
		var s *store.Store
		if s, err = openStore(ctx, at); err != nil {
			return 1, err
		}
		// A user is waiting for this command, so it stops retrying sooner than a task's download would.
		s.RetryTimeout = 20 * time.Second
		switch {
		case r.Kept != nil:
			err = s.WriteKeptFileAsTar(ctx, *r.Kept, out)
		case r.Checksum == "":
			err = s.ConcatenateObjects(ctx, r.Key, out)
		default:
			err = s.WriteTar(ctx, r.UploadRef, r.SubPath, out)
		}
		if !errors.Is(err, store.ErrNotFound) {
			return 0, errors.Join(err, out.Flush())
		}
	}
	return runner.ExitNotFound, err
}

func removeRunFolders(r *runner.RemoveRunFilesInstructions) (exitCode int, _ error) {
	return runUntilSIGTERM(r.MessagePath, func(ctx context.Context) (all error) {
		for _, at := range r.Stores {
			s, err := openStore(ctx, at)
			if err == nil {
				err = s.RemoveAll(ctx)
			}
			all = errors.Join(all, err)
		}
		return all
	})
}
