// Package s3server runs a real S3 server, SeaweedFS, for the tests and the benchmarks.
package s3server

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"k8s.io/apimachinery/pkg/util/wait"

	"github.com/duopool/duopool/hack/proc"
)

// Server is a running server with one user.
type Server struct {
	Endpoint, AccessKey, SecretKey string
	Client                         *s3.Client

	process *proc.Process
}

// Start finds SeaweedFS with hack/tool.sh, and starts a server that keeps its files in dir. The server listens on host,
// which must be one of this machine's own addresses. The caller must Stop the server.
func Start(ctx context.Context, dir, host string) (*Server, error) {
	goMod, err := exec.CommandContext(ctx, "go", "env", "GOMOD").Output()
	if err != nil {
		return nil, err
	}
	find := exec.CommandContext(ctx, filepath.Join(filepath.Dir(string(goMod)), "hack", "tool.sh"), "weed")
	find.Stderr = os.Stderr
	tools, err := find.Output()
	if err != nil {
		return nil, fmt.Errorf("finding SeaweedFS: %w", err)
	}
	return startSeaweedFS(ctx, filepath.Join(strings.TrimSpace(string(tools)), "weed"), dir, host)
}

func startSeaweedFS(ctx context.Context, weedPath, dir, host string) (_ *Server, err error) {
	s3Port := freePort()
	s := &Server{Endpoint: "http://" + net.JoinHostPort(host, s3Port), AccessKey: rand.Text(), SecretKey: rand.Text()}
	users := fmt.Sprintf(`{"identities": [{"name": "test", "credentials": [{"accessKey": %q, "secretKey": %q}], "actions": ["Admin"]}]}`, s.AccessKey, s.SecretKey)
	if err := errors.Join(os.MkdirAll(dir, 0o700), os.WriteFile(filepath.Join(dir, "users.json"), []byte(users), 0o600)); err != nil {
		return nil, err
	}
	args := []string{
		"-logtostderr", "server", "-dir=" + dir, "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false",
		"-master.volumeSizeLimitMB=4096", "-volume.max=1000", "-volume.preStopSeconds=0", "-filer.localSocket=" + filepath.Join(dir, "filer.sock"),
		"-s3", "-s3.ip.bind=" + host, "-s3.port=" + s3Port, "-s3.config=" + filepath.Join(dir, "users.json"), "-s3.localSocket=" + filepath.Join(dir, "s3.sock"),
		"-s3.allowDeleteBucketNotEmpty",
	}
	// SeaweedFS 4.18 lacks the first of these flags, so on that version a write to a missing bucket creates the bucket.
	args = append(args, keepSupportedFlags(ctx, weedPath, "-s3.autoCreateBucket=false", "-s3.port.iceberg=0", "-s3.port.lance=0")...)
	for _, flag := range []string{"master.port", "master.port.grpc", "volume.port", "volume.port.grpc", "filer.port", "filer.port.grpc", "s3.port.grpc"} {
		args = append(args, "-"+flag+"="+freePort())
	}
	cmd := exec.Command(weedPath, args...)
	cmd.Dir = dir
	if s.process, err = proc.Start(cmd, filepath.Join(dir, "log")); err != nil {
		return nil, err
	}
	s.Client = s3.New(s3.Options{
		BaseEndpoint: &s.Endpoint, Region: "us-east-1", UsePathStyle: true, HTTPClient: &http.Client{}, RetryMaxAttempts: 1,
		Credentials:                credentials.NewStaticCredentialsProvider(s.AccessKey, s.SecretKey, ""),
		RequestChecksumCalculation: aws.RequestChecksumCalculationWhenRequired, ResponseChecksumValidation: aws.ResponseChecksumValidationWhenRequired,
	})
	if err := s.waitUntilReady(ctx); err != nil {
		s.Stop()
		log, _ := os.ReadFile(filepath.Join(dir, "log")) // A missing log counts as empty.
		return nil, fmt.Errorf("the S3 server did not become ready: %w\n%s", err, logHeadAndTail(log))
	}
	return s, nil
}

func freePort() string {
	_, port, _ := net.SplitHostPort(proc.FreeAddress()) // FreeAddress returns a valid address.
	return port
}

// keepSupportedFlags returns those of the given flags that this version of SeaweedFS has. It is for flags that turn off a feature
// of newer versions, which older versions would reject.
func keepSupportedFlags(ctx context.Context, weedPath string, flags ...string) []string {
	help, _ := exec.CommandContext(ctx, weedPath, "server", "-h").CombinedOutput() // Asking for help exits with 2.
	words := strings.Fields(string(help))
	return slices.DeleteFunc(flags, func(flag string) bool {
		name, _, _ := strings.Cut(flag, "=")
		return !slices.Contains(words, name)
	})
}

func (s *Server) waitUntilReady(ctx context.Context) error {
	var last error
	err := wait.PollUntilContextTimeout(ctx, 200*time.Millisecond, 3*time.Minute, true, func(ctx context.Context) (bool, error) {
		select {
		case <-s.process.Done:
			return false, fmt.Errorf("it exited with code %d", s.process.ExitCode())
		default:
			_, last = s.Client.ListBuckets(ctx, &s3.ListBucketsInput{})
			return last == nil, nil
		}
	})
	if wait.Interrupted(err) {
		return errors.Join(err, last)
	}
	return err
}

// logHeadAndTail returns the start and the end of a long log. An unknown flag is reported at the start, before pages of help, and
// a crash at the end.
func logHeadAndTail(log []byte) string {
	const kept = 2000
	if len(log) <= 2*kept {
		return string(log)
	}
	return string(log[:kept]) + "\n...\n" + string(log[len(log)-kept:])
}

// Stop ends the server.
func (s *Server) Stop() { s.process.Stop(0) }

// NewBucket makes a bucket, and returns its name.
func (s *Server) NewBucket(ctx context.Context) (bucketName string, _ error) {
	name := "b" + strings.ToLower(rand.Text()[:10])
	_, err := s.Client.CreateBucket(ctx, &s3.CreateBucketInput{Bucket: &name})
	return name, err
}

// DeleteBucket deletes a bucket and all the objects in it. Standard S3 refuses to delete a bucket that is not empty. One
// request is enough here because the server is started with -s3.allowDeleteBucketNotEmpty, which makes SeaweedFS delete the
// objects too.
func (s *Server) DeleteBucket(ctx context.Context, bucket string) error {
	_, err := s.Client.DeleteBucket(ctx, &s3.DeleteBucketInput{Bucket: &bucket})
	return err
}

// ListObjectKeys lists the objects in a bucket.
func (s *Server) ListObjectKeys(ctx context.Context, bucket string) (keys []string, err error) {
	for pages := s3.NewListObjectsV2Paginator(s.Client, &s3.ListObjectsV2Input{Bucket: &bucket}); pages.HasMorePages(); {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return nil, err
		}
		for _, object := range page.Contents {
			keys = append(keys, *object.Key)
		}
	}
	return keys, nil
}

// CredentialsSecretData returns the data for a Kubernetes Secret that holds the S3 user's credentials.
func (s *Server) CredentialsSecretData() map[string]string {
	return map[string]string{"AWS_ACCESS_KEY_ID": s.AccessKey, "AWS_SECRET_ACCESS_KEY": s.SecretKey}
}
