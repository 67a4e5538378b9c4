package pools

import (
	"maps"
	"net/url"
	"reflect"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/strictjson"
	"github.com/duopool/duopool/internal/text"
)

// BucketSchemes are the URL schemes of the supported object stores: S3, Google Cloud Storage and Azure Blob Storage.
var BucketSchemes = []string{"s3", "gs", "azblob"}

// CheckStore checks a pool's store, which may be nil.
func CheckStore(s *v1alpha1.Store, path *field.Path) field.ErrorList {
	switch {
	case s == nil:
		return nil
	case (s.URL == "") == (s.Volume == nil):
		return field.ErrorList{field.Forbidden(path, "give either url or volume")}
	case s.Volume == nil:
		return append(CheckURL(s.URL, BucketSchemes, path.Child("url")), CheckSecretName(s.SecretName, path.Child("secretName"))...)
	case s.SecretName != "":
		return field.ErrorList{field.Forbidden(path.Child("secretName"), "this is for a url; remove it")}
	}
	source, errs := strictjson.Decode[corev1.VolumeSource](s.Volume.Raw, path.Child("volume"))
	if len(errs) == 0 && (reflect.ValueOf(source).IsZero() || source.EmptyDir != nil || source.Ephemeral != nil) {
		errs = append(errs, field.Forbidden(path.Child("volume"), "must be a volume that outlives a pod, such as nfs or persistentVolumeClaim"))
	}
	return errs
}

// urlParameters lists, by scheme, the query parameters that the runner accepts in a bucket's URL. gs:// is not listed,
// because its driver ignores unknown parameters.
var urlParameters = map[string][]string{
	"s3": {
		"accelerate", "anonymous", "awssdk", "disable_https", "dualstack", "endpoint", "fips", "hostname_immutable", "kmskeyid", "prefix", "profile",
		"rate_limiter_capacity", "region", "request_checksum_calculation", "response_checksum_validation", "role", "s3ForcePathStyle", "ssetype", "use_path_style",
	},
	"azblob": {"anonymous", "cdn", "domain", "localemu", "prefix", "protocol", "storage_account"},
}

func firstUnknownQueryParameter(u *url.URL) string {
	for _, name := range slices.Sorted(maps.Keys(u.Query())) {
		if known := urlParameters[u.Scheme]; known != nil && !slices.Contains(known, name) {
			return name
		}
	}
	return ""
}

// CheckURL checks the URL of a bucket or of an object in a bucket.
func CheckURL(address string, schemes []string, path *field.Path) field.ErrorList {
	u, err := url.Parse(address)
	problem := ""
	switch {
	case err != nil:
		problem = "must be a URL, with any % written as %25"
	case !slices.Contains(schemes, u.Scheme) || u.Host == "" || !strings.HasPrefix(address, u.Scheme):
		problem = "must be a URL with a bucket or a host, beginning with " + strings.Join(schemes, "://, ") + "://"
	case slices.Contains(BucketSchemes, u.Scheme) && u.User != nil:
		return field.ErrorList{field.Forbidden(path, "must not hold credentials; put them in a Secret, and give secretName")}
	case slices.Contains(BucketSchemes, u.Scheme) && (u.Port() != "" || u.Fragment != ""):
		problem = "must name a bucket and a key, with any # written as %23; a server goes in the query, as in s3://bucket?endpoint=http://server:9000"
	case u.Query().Has("endpoint") && u.Scheme == "s3" && !strings.HasPrefix(u.Query().Get("endpoint"), "http"):
		problem = "its endpoint must begin with http:// or https://"
	case firstUnknownQueryParameter(u) != "":
		name := firstUnknownQueryParameter(u)
		problem = u.Scheme + ":// takes no parameter " + name + text.DidYouMean(name, slices.Values(urlParameters[u.Scheme]))
	default:
		return nil
	}
	return field.ErrorList{field.Invalid(path, address, problem)}
}

// CheckSecretName checks the name of a Secret. An empty name is valid.
func CheckSecretName(name string, path *field.Path) field.ErrorList {
	if name == "" || len(validation.IsDNS1123Subdomain(name)) == 0 {
		return nil
	}
	return field.ErrorList{field.Invalid(path, name, "must be the name of a Secret in the Workflow's namespace")}
}
