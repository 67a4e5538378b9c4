package store

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/duopool/duopool/internal/pod/runner"
)

// caFile is the key under which a Secret holds the certificate of a private certificate authority.
const caFile = "ca.crt"

// openBucket returns the bucket of a URL.
func openBucket(ctx context.Context, u *url.URL, secretFolder string) (opened bucket, err error) {
	if u.Scheme == "file" {
		return volumeBucket{}, nil
	}
	err = withSecretInEnvironment(secretFolder, func(httpClient *http.Client) error {
		switch u.Scheme {
		case "s3":
			opened, err = openS3(ctx, u, secretFolder != "", httpClient)
		case "gs":
			opened, err = openGCS(ctx, u, secretFolder, httpClient)
		case "azblob":
			opened, err = openAzure(ctx, u, httpClient)
		default:
			err = errors.New("must begin with s3://, gs:// or azblob://")
		}
		return err
	})
	return opened, err
}

var environmentMu sync.Mutex

// withSecretInEnvironment calls use while the storage providers' environment variables are replaced by the keys of the Secret that is
// mounted at folder, if any. It restores the environment afterwards, because a transfer uses two Secrets, and a task may
// have variables of its own.
func withSecretInEnvironment(folder string, use func(*http.Client) error) error {
	environmentMu.Lock()
	defer environmentMu.Unlock()
	defer restoreEnvironment(os.Environ())
	if folder != "" {
		if err := loadSecretIntoEnvironment(folder); err != nil {
			return err
		}
	}
	web, err := newHTTPClient(os.Getenv("AWS_CA_BUNDLE"))
	if err != nil {
		return err
	}
	return use(web)
}

func restoreEnvironment(variables []string) {
	os.Clearenv()
	for _, variable := range variables {
		name, value, _ := strings.Cut(variable, "=")
		_ = os.Setenv(name, value) // The variable was set before, so it is valid.
	}
}

func isStorageProviderEnvVar(name string) bool {
	return strings.HasPrefix(name, "AWS_") || strings.HasPrefix(name, "AZURE_") || name == "STORAGE_EMULATOR_HOST"
}

func loadSecretIntoEnvironment(folder string) (err error) {
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); isStorageProviderEnvVar(name) && name != "AWS_CA_BUNDLE" && name != "AWS_EC2_METADATA_DISABLED" {
			err = errors.Join(err, os.Unsetenv(name))
		}
	}
	entries, listErr := os.ReadDir(folder)
	for _, entry := range entries {
		switch name, file := entry.Name(), filepath.Join(folder, entry.Name()); {
		case name == caFile:
			err = errors.Join(err, os.Setenv("AWS_CA_BUNDLE", file))
		case isStorageProviderEnvVar(name) || slices.Contains(runner.ProxyVariables, name):
			value, readErr := os.ReadFile(file)
			err = errors.Join(err, readErr, os.Setenv(name, strings.TrimSpace(string(value))))
		}
	}
	return errors.Join(err, listErr)
}
