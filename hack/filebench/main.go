// Command filebench compares Duopool's runner with ordinary S3 clients. It times their uploads and downloads on one S3 server,
// and prints their peak memory.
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
	"slices"
	"syscall"
	"time"

	"github.com/duopool/duopool/hack/internal/benchmark"
	"github.com/duopool/duopool/hack/s3server"
	"github.com/duopool/duopool/internal/pod/runner"
)

var (
	largeBytes = flag.Int64("large", 2e9, "the size of the large file, in bytes")
	smallFiles = flag.Int("small", 20_000, "how many files of 10 kB")
	rounds     = flag.Int("rounds", 3, "how many times to run each client; the median counts")
	downloads  = flag.Int("downloads", 3, "how many times to download each upload, since downloads are short and vary more")
	touch      = flag.Bool("touch", true, "use and free memory before each run; see touchMemory")
	clientName = flag.String("client", "", "run only the client with this `name`: duopool-runner, rclone or aws")
)

type bench struct {
	dir    string
	server *s3server.Server
}

// client has the commands with which one program uploads a folder to a bucket, and downloads it again.
type client struct {
	name             string
	upload, download func(bucket, folder string) *exec.Cmd
}

func main() {
	section := func(files string) benchmark.Section {
		return benchmark.Section{Name: files, Run: func(ctx context.Context) error { return run(ctx, files) }}
	}
	benchmark.Main(section("large"), section("small"))
}

// run times each client on the large file or on the small files.
func run(ctx context.Context, fileSize string) error {
	dir, err := os.MkdirTemp("", "duopool-filebench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	b := &bench{dir: dir}
	if b.server, err = s3server.Start(ctx, b.path("s3"), "127.0.0.1"); err != nil {
		return err
	}
	defer b.server.Stop()
	_, err = benchmark.Build(dir, "duopool-runner")
	if err = errors.Join(err, b.makeFiles(fileSize)); err != nil {
		return err
	}
	clients := slices.DeleteFunc(b.clients(), func(c client) bool { return *clientName != "" && c.name != *clientName })
	results := make([]result, len(clients))
	// The clients take turns. The first run is not counted, because it pays for memory that the machine has never used.
	for turn := -1; turn < *rounds*len(clients) && len(clients) > 0; turn++ {
		i, into := max(turn, 0)%len(clients), &result{}
		if turn >= 0 {
			into = &results[i]
		}
		if err := b.measure(ctx, clients[i], b.path(fileSize), into); err != nil {
			return fmt.Errorf("%s: %w", clients[i].name, err)
		}
	}
	benchmark.Row("client", "seconds up", "seconds down", "peak memory")
	for i, r := range results {
		benchmark.Row(clients[i].name, r.up.Range(), r.down.Range(), fmt.Sprint(r.peakBytes/1e6, " MB"))
	}
	return nil
}

type result struct {
	up, down  benchmark.Series
	peakBytes int64
}

func (b *bench) path(elements ...string) string {
	return filepath.Join(append([]string{b.dir}, elements...)...)
}

func (b *bench) makeFiles(fileSize string) (err error) {
	write := func(path string, content io.Reader) {
		err = errors.Join(err, os.MkdirAll(filepath.Dir(path), 0o700))
		f, failure := os.Create(path)
		if failure == nil {
			_, failure = io.Copy(f, content)
		}
		err = errors.Join(err, failure, f.Close())
	}
	if fileSize == "large" {
		write(b.path("large", "file"), io.LimitReader(rand.Reader, *largeBytes))
	}
	for i := 0; fileSize == "small" && i < *smallFiles; i++ {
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
			return exec.Command(b.path("duopool-runner"), "run", string(job), "true")
		},
		download: func(bucket, folder string) *exec.Cmd {
			// The upload has succeeded, so it has left a report.
			message, _ := os.ReadFile(b.path("report"))
			report, _ := runner.ParseReport(string(message))
			part := runner.Part{Ref: runner.Ref{Key: "files/f", Checksum: report.Files[0].Checksum}}
			job, _ := json.Marshal(runner.Fetch{Store: store(bucket), Into: b.dir, MessagePath: b.path("report"), Inputs: []runner.Input{{Target: filepath.Base(folder), Parts: []runner.Part{part}}}})
			return exec.Command(b.path("duopool-runner"), "fetch", string(job))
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
	timed := func(cmd *exec.Cmd, into *benchmark.Series) error {
		// The disk is synced first, so that this client is not slowed by writing out data that the previous client left in
		// memory.
		if syscall.Sync(); *touch {
			if err := touchMemory(*largeBytes); err != nil {
				return err
			}
		}
		began := time.Now()
		if out, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("%w: %s", err, out)
		}
		*into, r.peakBytes = append(*into, time.Since(began).Seconds()), max(r.peakBytes, benchmark.PeakBytes(cmd.ProcessState))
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

// touchMemory uses and frees memory, so that a virtual machine takes back the free pages that it has returned to its host.
// Faulting those pages in can take longer than a download, and would slow whichever client happens to get them. A separate
// process uses the memory, because the clients would otherwise inherit this process's peak memory figure.
func touchMemory(bytes int64) error {
	return exec.Command("dd", "if=/dev/zero", "of=/dev/null", "count=1", fmt.Sprint("bs=", bytes)).Run()
}
