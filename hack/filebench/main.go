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

// s3Client has the commands with which one program uploads a folder to a bucket, and downloads it again.
type s3Client struct {
	name             string
	upload, download func(bucket, folder string) *exec.Cmd
}

func main() {
	section := func(files string) benchmark.Section {
		return benchmark.Section{Name: files, Run: func(ctx context.Context) error { return compareS3Clients(ctx, files) }}
	}
	benchmark.Main(section("large"), section("small"))
}

// compareS3Clients times each client on the large file or on the small files.
func compareS3Clients(ctx context.Context, fileSize string) error {
	dir, err := os.MkdirTemp("", "duopool-filebench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	b := &bench{dir: dir}
	if b.server, err = s3server.Start(ctx, b.tempPath("s3"), "127.0.0.1"); err != nil {
		return err
	}
	defer b.server.Stop()
	_, err = benchmark.CompileDuopoolCommand(dir, "duopool-runner")
	if err = errors.Join(err, b.createFilesToUpload(fileSize)); err != nil {
		return err
	}
	clients := slices.DeleteFunc(b.installedClients(), func(c s3Client) bool { return *clientName != "" && c.name != *clientName })
	results := make([]clientMeasurements, len(clients))
	// The clients take turns. The first run is not counted, because it pays for memory that the machine has never used.
	for turn := -1; turn < *rounds*len(clients) && len(clients) > 0; turn++ {
		i, into := max(turn, 0)%len(clients), &clientMeasurements{}
		if turn >= 0 {
			into = &results[i]
		}
		if err := b.timeUploadAndDownloads(ctx, clients[i], b.tempPath(fileSize), into); err != nil {
			return fmt.Errorf("%s: %w", clients[i].name, err)
		}
	}
	benchmark.PrintRow("client", "seconds up", "seconds down", "peak memory")
	for i, r := range results {
		benchmark.PrintRow(clients[i].name, r.up.FormatMedianAndRange(), r.down.FormatMedianAndRange(), fmt.Sprint(r.peakBytes/1e6, " MB"))
	}
	return nil
}

type clientMeasurements struct {
	up, down  benchmark.Measurements
	peakBytes int64
}

func (b *bench) tempPath(elements ...string) string {
	return filepath.Join(append([]string{b.dir}, elements...)...)
}

func (b *bench) createFilesToUpload(fileSize string) (err error) {
	write := func(path string, content io.Reader) {
		err = errors.Join(err, os.MkdirAll(filepath.Dir(path), 0o700))
		f, failure := os.Create(path)
		if failure == nil {
			_, failure = io.Copy(f, content)
		}
		err = errors.Join(err, failure, f.Close())
	}
	if fileSize == "large" {
		write(b.tempPath("large", "file"), io.LimitReader(rand.Reader, *largeBytes))
	}
	for i := 0; fileSize == "small" && i < *smallFiles; i++ {
		write(b.tempPath("small", fmt.Sprint(i/500), fmt.Sprint(i)), io.LimitReader(rand.Reader, 10_000))
	}
	for key, value := range b.server.CredentialsSecretData() {
		err = errors.Join(err, os.MkdirAll(b.tempPath("secret"), 0o700), os.WriteFile(b.tempPath("secret", key), []byte(value), 0o600))
	}
	return err
}

func (b *bench) installedClients() []s3Client {
	store := func(bucket string) *runner.Location {
		return &runner.Location{URL: "s3://" + bucket + "?endpoint=" + b.server.Endpoint, Secret: b.tempPath("secret")}
	}
	all := []s3Client{{
		name: "duopool-runner",
		upload: func(bucket, folder string) *exec.Cmd {
			job, _ := json.Marshal(runner.TaskInstructions{Store: store(bucket), Files: []runner.FileToUpload{{Name: "f", Path: folder}}, MessagePath: b.tempPath("report"), MessageLimit: 4096})
			return exec.Command(b.tempPath("duopool-runner"), "run", string(job), "true")
		},
		download: func(bucket, folder string) *exec.Cmd {
			// The runner's upload has succeeded, so it has written its report, which has the checksum that the download needs.
			message, _ := os.ReadFile(b.tempPath("report"))
			report, _ := runner.ParseReport(string(message))
			part := runner.InputSourceFile{UploadRef: runner.UploadRef{Key: "files/f", Checksum: report.Files[0].Checksum}}
			job, _ := json.Marshal(runner.FetchInstructions{Store: store(bucket), Into: b.dir, MessagePath: b.tempPath("report"), Inputs: []runner.InputToFetch{{Target: filepath.Base(folder), Parts: []runner.InputSourceFile{part}}}})
			return exec.Command(b.tempPath("duopool-runner"), "fetch", string(job))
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
		all = append(all, s3Client{program,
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

func (b *bench) timeUploadAndDownloads(ctx context.Context, c s3Client, folder string, r *clientMeasurements) error {
	timed := func(cmd *exec.Cmd, into *benchmark.Measurements) error {
		// The disk is synced first, so that this client is not slowed by writing out data that the previous client left in
		// memory.
		if syscall.Sync(); *touch {
			if err := prefaultVMMemory(*largeBytes); err != nil {
				return err
			}
		}
		began := time.Now()
		if out, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("%w: %s", err, out)
		}
		*into, r.peakBytes = append(*into, time.Since(began).Seconds()), max(r.peakBytes, benchmark.PeakMemoryBytes(cmd.ProcessState))
		return nil
	}
	bucket, err := b.server.NewBucket(ctx)
	if err == nil {
		err = timed(c.upload(bucket, folder), &r.up)
	}
	for i := 0; err == nil && i < *downloads; i++ {
		if err = timed(c.download(bucket, b.tempPath("copy")), &r.down); err == nil {
			err = exec.Command("diff", "-rq", folder, b.tempPath("copy")).Run()
		}
		err = errors.Join(err, os.RemoveAll(b.tempPath("copy")))
	}
	return errors.Join(err, b.server.DeleteBucket(ctx, bucket))
}

// prefaultVMMemory uses and frees memory, so that a virtual machine takes back the free pages that it has returned to its host.
// Faulting those pages in can take longer than a download, and would slow whichever client happens to get them. A separate
// process uses the memory, because the clients would otherwise inherit this process's peak memory figure.
func prefaultVMMemory(bytes int64) error {
	return exec.Command("dd", "if=/dev/zero", "of=/dev/null", "count=1", fmt.Sprint("bs=", bytes)).Run()
}
