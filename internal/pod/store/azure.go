package store

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/streaming"
	"github.com/Azure/azure-sdk-for-go/sdk/azidentity"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blockblob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"
	"gocloud.dev/blob/azureblob"
)

const maxAzureBlocks = 50_000

type azureBucket struct{ client *container.Client }

// openAzure opens an Azure container. It lets gocloud.dev interpret the URL's query, as openS3 does.
func openAzure(ctx context.Context, u *url.URL, httpClient *http.Client) (*azureBucket, error) {
	query, b := u.Query(), &azureBucket{}
	anonymous := query.Get("anonymous") == "true"
	query.Del("anonymous")
	opener := &azureblob.URLOpener{ServiceURLOptions: *azureblob.NewDefaultServiceURLOptions()}
	// The Azure portal and the `az` command print a SAS token with a leading question mark, which is not part of the token.
	if opener.ServiceURLOptions.SASToken = strings.TrimPrefix(opener.ServiceURLOptions.SASToken, "?"); anonymous {
		opener.ServiceURLOptions.SASToken = ""
	}
	if opener.ServiceURLOptions.AccountName == "" && !query.Has("storage_account") {
		return nil, errors.New("it names no account; add ?storage_account=NAME, or give its Secret the key AZURE_STORAGE_ACCOUNT")
	}
	opener.MakeClient = func(service azureblob.ServiceURL, name azureblob.ContainerName) (_ *container.Client, err error) {
		b.client, err = azureClient(string(service), string(name), anonymous, httpClient)
		return b.client, err
	}
	_, err := opener.OpenBucketURL(ctx, &url.URL{Scheme: u.Scheme, Host: u.Host, RawQuery: query.Encode()})
	return b, err
}

// azureClient returns a client for an Azure container, and chooses its credentials in the same order as gocloud.dev does.
// That library cannot make the client, because it reads the credentials only once in each process.
func azureClient(serviceURL, containerName string, anonymous bool, httpClient *http.Client) (*container.Client, error) {
	options := &container.ClientOptions{ClientOptions: azcore.ClientOptions{Transport: httpClient, Retry: policy.RetryOptions{MaxRetries: -1}}}
	address, err := url.JoinPath(serviceURL, containerName)
	switch key, connection := os.Getenv("AZURE_STORAGE_KEY"), os.Getenv("AZURE_STORAGE_CONNECTION_STRING"); {
	case err != nil:
		return nil, err
	case anonymous, key == "" && os.Getenv("AZURE_STORAGE_SAS_TOKEN") != "":
		return container.NewClientWithNoCredential(address, options)
	case key != "":
		credential, err := container.NewSharedKeyCredential(os.Getenv("AZURE_STORAGE_ACCOUNT"), key)
		if err != nil {
			return nil, err
		}
		return container.NewClientWithSharedKeyCredential(address, credential, options)
	case connection != "":
		return container.NewClientFromConnectionString(connection, containerName, options)
	}
	credential, err := azidentity.NewDefaultAzureCredential(&azidentity.DefaultAzureCredentialOptions{ClientOptions: azcore.ClientOptions{Transport: httpClient}})
	if err != nil {
		return nil, err
	}
	return container.NewClient(address, credential, options)
}

// isAzureFolder reports whether a blob has the metadata that marks a folder in a hierarchical account. The name's case
// varies, because Go capitalises HTTP headers.
func isAzureFolder(metadata map[string]*string) bool {
	for name, value := range metadata {
		if strings.EqualFold(name, "hdi_isfolder") && value != nil && *value == "true" {
			return true
		}
	}
	return false
}

func derefOrZero[T any](pointer *T) (value T) {
	if pointer != nil {
		value = *pointer
	}
	return value
}

func (b *azureBucket) stat(ctx context.Context, key string) (object, error) {
	properties, err := b.client.NewBlobClient(key).GetProperties(ctx, nil)
	return object{key: key, size: derefOrZero(properties.ContentLength), version: string(derefOrZero(properties.ETag)), isFolder: isAzureFolder(properties.Metadata)}, err
}

func (b *azureBucket) list(ctx context.Context, prefix, token string) (page []object, next string, err error) {
	options := &container.ListBlobsFlatOptions{Prefix: &prefix, Include: container.ListBlobsInclude{Metadata: true}}
	if token != "" {
		options.Marker = &token
	}
	listing, err := b.client.NewListBlobsFlatPager(options).NextPage(ctx)
	if err != nil {
		return nil, "", err
	}
	for _, entry := range derefOrZero(listing.Segment).BlobItems {
		properties := derefOrZero(entry.Properties)
		page = append(page, object{key: derefOrZero(entry.Name), size: derefOrZero(properties.ContentLength), version: string(derefOrZero(properties.ETag)), isFolder: isAzureFolder(entry.Metadata)})
	}
	return page, derefOrZero(listing.NextMarker), nil
}

func (b *azureBucket) open(ctx context.Context, key string, offset, length int64) (io.ReadCloser, object, error) {
	answer, err := b.client.NewBlobClient(key).DownloadStream(ctx, &blob.DownloadStreamOptions{Range: blob.HTTPRange{Offset: offset, Count: max(length, 0)}})
	if err != nil {
		return nil, object{}, err
	}
	size, err := objectSizeFromHeaders(derefOrZero(answer.ContentRange), derefOrZero(answer.ContentLength), offset)
	if err != nil {
		return nil, object{}, errors.Join(err, answer.Body.Close())
	}
	return answer.Body, object{key: key, size: size, version: string(derefOrZero(answer.ETag))}, nil
}

var binaryBlob = &blob.HTTPHeaders{BlobContentType: new(binaryType)}

func (b *azureBucket) put(ctx context.Context, key string, data []byte) error {
	_, err := b.client.NewBlockBlobClient(key).Upload(ctx, streaming.NopCloser(bytes.NewReader(data)), &blockblob.UploadOptions{HTTPHeaders: binaryBlob})
	return err
}

// upload writes a large blob in blocks. It need not clean up after a failure, since Azure drops blocks that are never
// committed.
func (b *azureBucket) upload(ctx context.Context, key string, content multipartContent) error {
	// The prefix keeps two uploads to one key from mixing their blocks.
	target, prefix := b.client.NewBlockBlobClient(key), rand.Text()
	blockID := func(number int32) string { return *base64Pointer(fmt.Appendf(nil, "%s%06d", prefix, number)) }
	count, err := content.sendParts(ctx, maxAzureBlocks, func(ctx context.Context, p *uploadPart) error {
		options := &blockblob.StageBlockOptions{TransactionalValidation: blob.TransferValidationTypeMD5(p.md5)}
		_, err := target.StageBlock(ctx, blockID(p.number), streaming.NopCloser(p.reader()), options)
		return err
	})
	if err != nil {
		return err
	}
	var blocks []string
	for i := range count {
		blocks = append(blocks, blockID(i+1))
	}
	return content.retry(ctx, func(ctx context.Context) error {
		_, err := target.CommitBlockList(ctx, blocks, &blockblob.CommitBlockListOptions{HTTPHeaders: binaryBlob})
		return err
	})
}

func (b *azureBucket) remove(ctx context.Context, key string) error {
	_, err := b.client.NewBlobClient(key).Delete(ctx, nil)
	return err
}
