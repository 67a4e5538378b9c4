// Command filebench times the runner against plain clients on one S3 server, and prints their peak memory.
package main

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"syscall"
	"text/tabwriter"
	"time"

	"github.com/duopool/duopool/hack/s3server"
	"github.com/duopool/duopool/internal/pod/runner"
)

var (
	largeBytes = flag.Int64("large", 2e9, "the size of the large file, in bytes")
	smallFiles = flag.Int("small", 20_000, "how many files of 10 kB")
	rounds     = flag.Int("rounds", 3, "how many times to run each client; the median counts")
	downloads  = flag.Int("downloads", 3, "how many times to download each upload, since downloads are short and vary more")
	touch      = flag.Bool("touch", true, "use and free memory before each run; see touchMemory")
	only       = flag.String("only", "", "a `pattern` that FILES/CLIENT must match, such as large/(duopool|rclone)")
)

type bench struct {
	dir    string
	server *s3server.Server
}

// client returns the command that uploads a folder to a bucket, or downloads it to another folder.
type client struct {
	name             string
	upload, download func(bucket, folder string) *exec.Cmd
}

func main() {
	flag.Parse()
	if err := run(context.Background()); err != nil {
		fmt.Fprintln(os.Stderr, "error:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context) error {
	dir, err := os.MkdirTemp("", "duopool-filebench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	b := &bench{dir: dir}
	if out, err := exec.Command("go", "build", "-o", b.path("runner"), "./cmd/duopool-runner").CombinedOutput(); err != nil {
		return fmt.Errorf("%w: %s", err, out)
	}
	if b.server, err = s3server.Start(ctx, b.path("s3"), "127.0.0.1"); err != nil {
		return err
	}
	defer b.server.Stop()
	if err := b.makeFiles(); err != nil {
		return err
	}
	out := tabwriter.NewWriter(os.Stdout, 0, 0, 3, ' ', 0)
	defer out.Flush()
	fmt.Fprintln(out, "FILES\tCLIENT\tUP\tDOWN\tPEAK MEMORY")
	wanted, err := regexp.Compile(*only)
	if err != nil {
		return err
	}
	for _, files := range []string{"large", "small"} {
		clients := slices.DeleteFunc(b.clients(), func(c client) bool { return !wanted.MatchString(files + "/" + c.name) })
		results := make([]result, len(clients))
		// The clients take turns, after one run that does not count: the first pays for memory that the machine has never used.
		for turn := -1; turn < *rounds*len(clients) && len(clients) > 0; turn++ {
			i, into := max(turn, 0)%len(clients), &result{}
			if turn >= 0 {
				into = &results[i]
			}
			if err := b.measure(ctx, clients[i], b.path(files), into); err != nil {
				return fmt.Errorf("%s: %w", clients[i].name, err)
			}
		}
		for i, r := range results {
			fmt.Fprintf(out, "%s\t%s\t%s\t%s\t%d MB\n", files, clients[i].name, median(r.up), median(r.down), r.peakBytes/1e6)
		}
	}
	return nil
}

type result struct {
	up, down  []time.Duration
	peakBytes int64
}

func median(times []time.Duration) string {
	slices.Sort(times)
	return fmt.Sprintf("%.2f s (%.2f to %.2f)", times[len(times)/2].Seconds(), times[0].Seconds(), times[len(times)-1].Seconds())
}

func (b *bench) path(elements ...string) string {
	return filepath.Join(append([]string{b.dir}, elements...)...)
}

func (b *bench) makeFiles() (err error) {
	write := func(path string, content io.Reader) {
		err = errors.Join(err, os.MkdirAll(filepath.Dir(path), 0o700))
		f, failure := os.Create(path)
		if failure == nil {
			_, failure = io.Copy(f, content)
		}
		err = errors.Join(err, failure, f.Close())
	}
	write(b.path("large", "file"), io.LimitReader(rand.Reader, *largeBytes))
	for i := range *smallFiles {
		write(b.path("small", fmt.Sprint(i/500), fmt.Sprint(i)), io.LimitReader(rand.Reader, 10_000))
	}
	for key, value := range b.server.Secret() {
		err = errors.Join(err, os.MkdirAll(b.path("secret"), 0o700), os.WriteFile(b.path("secret", key), []byte(value), 0o600))
	}
	return err
}

func (b *bench) clients() []client {
	store := func(bucket string) *runner.Location {
		return &runner.Location{URL: "s3://" + bucket + "?endpoint=" + b.server.Endpoint, Secret: b.path("secret")}
	}
	all := []client{{
		name: "duopool-runner",
		upload: func(bucket, folder string) *exec.Cmd {
			job, _ := json.Marshal(runner.Job{Store: store(bucket), Files: []runner.File{{Name: "f", Path: folder}}, MessagePath: b.path("report"), MessageLimit: 4096})
			return exec.Command(b.path("runner"), "run", string(job), "true")
		},
		download: func(bucket, folder string) *exec.Cmd {
			// The upload has succeeded, so it has left a report.
			message, _ := os.ReadFile(b.path("report"))
			report, _ := runner.ParseReport(string(message))
			part := runner.Part{Ref: runner.Ref{Key: "files/f", Checksum: report.Files[0].Checksum}}
			job, _ := json.Marshal(runner.Fetch{Store: store(bucket), Into: b.dir, MessagePath: b.path("report"), Inputs: []runner.Input{{Target: filepath.Base(folder), Parts: []runner.Part{part}}}})
			return exec.Command(b.path("runner"), "fetch", string(job))
		},
	}}
	plain := func(program, remote string, args ...string) {
		if _, err := exec.LookPath(program); err != nil {
			return
		}
		command := func(from, to string) *exec.Cmd {
			cmd := exec.Command(program, append(slices.Clone(args), from, to)...)
			cmd.Env = []string{
				"PATH=" + os.Getenv("PATH"), "HOME=" + os.Getenv("HOME"), "AWS_EC2_METADATA_DISABLED=true", "AWS_DEFAULT_REGION=us-east-1",
				"AWS_ACCESS_KEY_ID=" + b.server.AccessKey, "AWS_SECRET_ACCESS_KEY=" + b.server.SecretKey,
			}
			return cmd
		}
		all = append(all, client{program,
			func(bucket, folder string) *exec.Cmd { return command(folder, remote+bucket) },
			func(bucket, folder string) *exec.Cmd { return command(remote+bucket, folder) },
		})
	}
	// rclone is tuned for speed: no checksums, no checks afterwards, and 16 files at once.
	plain("rclone", ":s3:", "copy", "--config=", "--s3-provider=Other", "--s3-env-auth", "--s3-endpoint="+b.server.Endpoint, "--s3-no-check-bucket", "--s3-no-head",
		"--s3-disable-checksum", "--ignore-checksum", "--no-check-dest", "--transfers=16", "--s3-chunk-size=16M", "--fast-list", "--use-server-modtime")
	plain("aws", "s3://", "s3", "cp", "--recursive", "--quiet", "--endpoint-url="+b.server.Endpoint)
	return all
}

func (b *bench) measure(ctx context.Context, c client, folder string, r *result) error {
	timed := func(cmd *exec.Cmd, into *[]time.Duration) error {
		// Otherwise one client would pay for writing out what the one before has left in memory.
		if syscall.Sync(); *touch {
			if err := touchMemory(*largeBytes); err != nil {
				return err
			}
		}
		began := time.Now()
		if out, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("%w: %s", err, out)
		}
		// Linux counts it in KiB.
		*into, r.peakBytes = append(*into, time.Since(began)), max(r.peakBytes, cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss<<10)
		return nil
	}
	bucket, err := b.server.NewBucket(ctx)
	if err == nil {
		err = timed(c.upload(bucket, folder), &r.up)
	}
	for i := 0; err == nil && i < *downloads; i++ {
		if err = timed(c.download(bucket, b.path("copy")), &r.down); err == nil {
			err = exec.Command("diff", "-rq", folder, b.path("copy")).Run()
		}
		err = errors.Join(err, os.RemoveAll(b.path("copy")))
	}
	return errors.Join(err, b.server.DeleteBucket(ctx, bucket))
}

// touchMemory takes back free pages that a virtual machine has returned to its host. Faulting those in can take longer
// than a download, and falls on whichever client happens to get them. It uses another process, because a child's
// peak memory starts from its parent's.
func touchMemory(bytes int64) error {
	return exec.Command("dd", "if=/dev/zero", "of=/dev/null", "count=1", fmt.Sprint("bs=", bytes)).Run()
}
