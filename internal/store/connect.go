package store

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"cloud.google.com/go/storage"
	"github.com/Azure/azure-sdk-for-go/sdk/azidentity"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"gocloud.dev/blob"
	"gocloud.dev/blob/azureblob"
	"gocloud.dev/blob/fileblob"
	"gocloud.dev/blob/gcsblob"
	"gocloud.dev/blob/s3blob"
	"google.golang.org/api/option"

	// Images often have no certificates, and Duopool's own has none.
	_ "golang.org/x/crypto/x509roots/fallback"
)

// The keys of a Secret that are files. The others are the variables that each provider's SDK reads.
const (
	caKey        = "ca.crt"
	googleKeyKey = "key.json"
)

func (s *Store) connect(ctx context.Context, u *url.URL, secret string) (err error) {
	restore, err := useSecret(secret)
	defer restore()
	if err != nil {
		return err
	}
	switch u.Scheme {
	case "s3":
		err = s.connectS3(ctx, u, secret)
	case "gs":
		s.bucket, err = openGCS(ctx, u, secret)
	case "azblob":
		s.bucket, err = (&azureblob.URLOpener{MakeClient: azureClient, ServiceURLOptions: *azureblob.NewDefaultServiceURLOptions()}).OpenBucketURL(ctx, u)
	case "file":
		s.bucket, err = fileblob.OpenBucket("/", &fileblob.Options{NoTempDir: true, Metadata: fileblob.MetadataDontWrite, DirFileMode: 0o777})
	default:
		err = errors.New("must begin with s3://, gs:// or azblob://")
	}
	return err
}

var environment sync.Mutex

// useSecret puts a Secret's keys in place of the providers' variables until restore is called. A
// transfer has two Secrets, and a task may have variables of its own, so neither can stay set.
func useSecret(folder string) (restore func(), err error) {
	environment.Lock()
	before := os.Environ()
	restore = func() {
		os.Clearenv()
		for _, variable := range before {
			name, value, _ := strings.Cut(variable, "=")
			_ = os.Setenv(name, value) // It was set before.
		}
		environment.Unlock()
	}
	if folder == "" {
		return restore, nil
	}
	isProviders := func(name string) bool {
		return strings.HasPrefix(name, "AWS_") || strings.HasPrefix(name, "AZURE_") || name == "STORAGE_EMULATOR_HOST"
	}
	for _, variable := range before {
		if name, _, _ := strings.Cut(variable, "="); isProviders(name) {
			err = errors.Join(err, os.Unsetenv(name))
		}
	}
	entries, listErr := os.ReadDir(folder)
	for _, entry := range entries {
		if isProviders(entry.Name()) {
			value, readErr := os.ReadFile(filepath.Join(folder, entry.Name()))
			err = errors.Join(err, readErr, os.Setenv(entry.Name(), strings.TrimSpace(string(value))))
		}
	}
	if _, missing := os.Stat(filepath.Join(folder, caKey)); missing == nil {
		err = errors.Join(err, os.Setenv("AWS_CA_BUNDLE", filepath.Join(folder, caKey)))
	}
	return restore, errors.Join(err, listErr)
}

func (s *Store) connectS3(ctx context.Context, u *url.URL, secret string) (err error) {
	if secret != "" && (os.Getenv("AWS_ACCESS_KEY_ID") == "" || os.Getenv("AWS_SECRET_ACCESS_KEY") == "") {
		return errors.New("its Secret needs the keys AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	}
	query := u.Query()
	byDefault := func(name, value string) { query.Set(name, cmp.Or(query.Get(name), value)) }
	// Other servers than Amazon's refuse the SDK's default checksums, and mostly lack a host for each bucket.
	byDefault("request_checksum_calculation", "when_required")
	byDefault("response_checksum_validation", "when_required")
	byDefault("region", cmp.Or(os.Getenv("AWS_REGION"), os.Getenv("AWS_DEFAULT_REGION"), "us-east-1"))
	if query.Has("endpoint") && !query.Has("s3ForcePathStyle") {
		byDefault("use_path_style", "true")
	}
	opener := &s3blob.URLOpener{}
	if s.bucket, err = opener.OpenBucketURL(ctx, &url.URL{Scheme: u.Scheme, Host: u.Host, RawQuery: query.Encode()}); err != nil {
		return errors.New(strings.ReplaceAll(err.Error(), "?"+query.Encode(), ""))
	}
	var client *s3.Client
	s.bucket.As(&client)
	s.putDirect = func(ctx context.Context, key string, data []byte) error {
		input := &s3.PutObjectInput{Bucket: &u.Host, Key: &key, Body: bytes.NewReader(data), ServerSideEncryption: opener.Options.EncryptionType}
		if id := opener.Options.KMSEncryptionID; id != "" {
			input.SSEKMSKeyId = &id
		}
		_, err := client.PutObject(ctx, input, s3.WithAPIOptions(v4.SwapComputePayloadSHA256ForUnsignedPayloadMiddleware))
		return err
	}
	return nil
}

func openGCS(ctx context.Context, u *url.URL, secret string) (*blob.Bucket, error) {
	options := []option.ClientOption{storage.WithJSONReads()}
	switch {
	case u.Query().Get("anonymous") == "true" || os.Getenv("STORAGE_EMULATOR_HOST") != "":
		options = append(options, option.WithoutAuthentication())
	case secret != "":
		key, err := os.ReadFile(filepath.Join(secret, googleKeyKey))
		if err != nil {
			return nil, fmt.Errorf("its Secret needs a service account's key as %s: %w", googleKeyKey, err)
		}
		options = append(options, option.WithAuthCredentialsJSON(option.ServiceAccount, key))
	}
	client, err := storage.NewClient(ctx, options...)
	if err != nil {
		return nil, err
	}
	return gcsblob.OpenBucket(ctx, nil, u.Host, &gcsblob.Options{Client: client})
}

// azureClient picks credentials as gocloud does, which however looks only once in each process.
func azureClient(service azureblob.ServiceURL, name azureblob.ContainerName) (*container.Client, error) {
	address, err := url.JoinPath(string(service), string(name))
	switch key, connection := os.Getenv("AZURE_STORAGE_KEY"), os.Getenv("AZURE_STORAGE_CONNECTION_STRING"); {
	case err != nil:
		return nil, err
	case key != "":
		credential, err := container.NewSharedKeyCredential(os.Getenv("AZURE_STORAGE_ACCOUNT"), key)
		if err != nil {
			return nil, err
		}
		return container.NewClientWithSharedKeyCredential(address, credential, nil)
	case os.Getenv("AZURE_STORAGE_SAS_TOKEN") != "":
		return container.NewClientWithNoCredential(address, nil)
	case connection != "":
		return container.NewClientFromConnectionString(connection, string(name), nil)
	}
	credential, err := azidentity.NewDefaultAzureCredential(nil)
	if err != nil {
		return nil, err
	}
	return container.NewClient(address, credential, nil)
}

func removeFolder(folder string) error {
	if err := os.RemoveAll(folder); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
