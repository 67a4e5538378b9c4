package dag

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/apimachinery/pkg/util/validation/field"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/pathpattern"
	"github.com/duopool/duopool/internal/spec/pools"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/placement"
)

// maxProducts limits the entries in a task's `produces`, so that the runner's report on them fits in a termination message.
const maxProducts = 16

// TextScheme is the prefix of a `from` value that holds the content of a file, and not its address.
const TextScheme = "text:"

// maxTextBytes limits a file whose content is written in the spec. The content goes into the pod, which must stay small
// enough for etcd.
const maxTextBytes = 512 << 10

// FileRef is the value of tasks.TASK.files.NAME. It is only a name, which is looked up in the run's own status. So a task
// that forges a FileRef cannot reach anybody else's files.
type FileRef struct {
	Task, Name string
	// Version is the producer's fingerprint, so that a task that uses the file runs again when the producer does.
	Version string
	// Items has the name of the item that produced the file in each fan-out that the reference was collected from, outermost
	// fan-out first.
	Items []string
}

const fileScheme = "duopool-file:"

func (f FileRef) String() string {
	return fileScheme + url.Values{"task": {f.Task}, "name": {f.Name}, "version": {f.Version}, "item": f.Items}.Encode()
}

// ParseFileRef is the inverse of FileRef.String. It returns false if s is not a FileRef.
func ParseFileRef(s string) (FileRef, bool) {
	query, ok := strings.CutPrefix(s, fileScheme)
	if !ok {
		return FileRef{}, false
	}
	values, err := url.ParseQuery(query)
	return FileRef{Task: values.Get("task"), Name: values.Get("name"), Version: values.Get("version"), Items: values["item"]}, err == nil
}

// ConsumesEntry is one input file or folder of a task: an entry of its `consumes`, with its `from` parsed. An entry that is
// optional and null has no ConsumesEntry.
type ConsumesEntry struct {
	*v1alpha1.Consumption
	// Exactly one of URL, Text and Files is set, except that an empty list of files sets none.
	URL   string
	Text  *string
	Files []ConsumedFile
}

// ConsumedFile is a file that another task has produced. Under is its path within the consumer's folder, and is empty if
// the consumer takes only this file.
type ConsumedFile struct {
	FileRef
	Under string
}

func (c *Checker) checkProduces(task *Task) {
	names, list := map[string]bool{}, task.Path.Child("produces")
	if len(task.Spec.Produces) > maxProducts {
		c.AddErrors(field.Forbidden(list, fmt.Sprintf("a task has at most %d of these; put the files in a folder", maxProducts)))
	}
	for i, product := range task.Spec.Produces {
		at := list.Index(i)
		if c.CheckUniqueName(product.Name, "file", names, at.Child("name")); len(validation.IsValidLabelValue(product.Name)) > 0 {
			c.AddErrors(field.Invalid(at.Child("name"), product.Name, "must be at most 63 letters, digits, '-', '_' and '.', and start and end with a letter or digit"))
		}
		isFolder := strings.HasSuffix(product.Path, "/")
		if product.Path == "" || path.Clean(product.Path) == "/" || (isFolder && !path.IsAbs(product.Path)) {
			c.AddErrors(field.Invalid(at.Child("path"), product.Path, "must be the path of a file or a folder, and absolute if it ends in a slash"))
			continue
		}
		if product.To != "" {
			c.AddErrors(checkURL(product.To, pools.BucketSchemes, at.Child("to"))...)
		}
		if c.AddErrors(pools.CheckSecretName(product.SecretName, at.Child("secretName"))...); product.To != "" && product.Keep {
			c.AddErrors(field.Forbidden(at.Child("keep"), "what is exported is kept anyway; remove this"))
		}
		if c.checkSecretKeys(product.SecretName, product.SecretKeys, at); product.Pack && product.To == "" {
			c.AddErrors(field.Forbidden(at.Child("pack"), "this is for an export; give to, or remove this"))
		}
		for _, pool := range []placement.Pool{placement.A, placement.B} {
			if task.Template != nil && task.CanRunOn(pool) && !task.HasCommand(pool) && !NeedsEmptyDirAt(product.Path, false) {
				pod := &task.Template.On[pool]
				c.checkOutputOfTaskWithoutCommand(v1alpha1.Output{Path: product.Path}, &pod.Spec.Containers[pod.Main], at)
				break
			}
		}
	}
}

// checkURL checks a URL as pools.CheckURL does, but also accepts a URL with no bucket, such as s3:///key, which stands for
// the bucket of a store.
func checkURL(address string, schemes []string, path *field.Path) field.ErrorList {
	if scheme, key, found := strings.Cut(address, ":///"); found && slices.Contains(pools.BucketSchemes, scheme) {
		address = scheme + "://bucket/" + key
	}
	return pools.CheckURL(address, schemes, path)
}

func (c *Checker) checkSecretKeys(secretName string, keys map[string]string, at *field.Path) {
	if len(keys) > 0 && secretName == "" {
		c.AddErrors(field.Forbidden(at.Child("secretKeys"), "these are keys of a Secret; give secretName"))
	}
	for _, usual := range slices.Sorted(maps.Keys(keys)) {
		if len(validation.IsConfigMapKey(usual))+len(validation.IsConfigMapKey(keys[usual])) > 0 {
			c.AddErrors(field.Invalid(at.Child("secretKeys").Key(usual), keys[usual], "both must be keys of a Secret: letters, digits, '-', '_' and '.'"))
		}
	}
}

// NeedsEmptyDirAt reports whether the path in an entry of `produces` is a folder on which an empty volume is to be mounted. A
// path that ends in a slash is such a folder. A task with no command can hand files over only through a volume, and no
// volume can be mounted on the root. So for such a task, a path like /parts also counts as a folder.
func NeedsEmptyDirAt(producedPath string, hasCommand bool) bool {
	return !pathpattern.IsPattern(producedPath) && (strings.HasSuffix(producedPath, "/") || (!hasCommand && path.Dir(producedPath) == "/" && path.Ext(producedPath) == ""))
}

// ContainingFolder returns the folder that holds an output's file, or all the matches of its pattern.
func ContainingFolder(pathOrPattern string) string {
	if pathpattern.IsPattern(pathOrPattern) {
		folder, _ := pathpattern.SplitBeforeWildcard(pathOrPattern)
		return folder
	}
	return path.Dir(pathOrPattern)
}

// IsExportedAsSingleObject reports whether an export is known, before the run, to be a single object.
func IsExportedAsSingleObject(product *v1alpha1.Product) bool {
	address, _, _ := strings.Cut(product.To, "?")
	isArchive := strings.HasSuffix(address, ".tar") || strings.HasSuffix(address, ".tar.gz") || strings.HasSuffix(address, ".tgz")
	return product.Pack || isArchive || (path.Ext(product.Path) != "" && !pathpattern.IsPattern(product.Path))
}

func (c *Checker) checkConsumes(task *Task) {
	paths := map[string]bool{}
	for i := range task.Spec.Consumes {
		spec, at := &task.Spec.Consumes[i], task.Path.Child("consumes").Index(i)
		switch cleaned := path.Clean(spec.Path); {
		case !path.IsAbs(cleaned) || cleaned == "/" || strings.Contains(cleaned, ":"):
			c.AddErrors(field.Invalid(at.Child("path"), spec.Path, "must be an absolute path with no colon, such as /in"))
		case paths[cleaned] && cleaned != DummyFilePath:
			c.AddErrors(field.Invalid(at.Child("path"), spec.Path, "duplicate: another of the task's consumes has this path"))
		default:
			paths[cleaned] = true
		}
		if path.IsAbs(spec.SubPath) || slices.Contains(strings.Split(spec.SubPath, "/"), "..") {
			c.AddErrors(field.Invalid(at.Child("subPath"), spec.SubPath, "must be a relative path with no .. in it"))
		}
		c.AddErrors(pools.CheckSecretName(spec.SecretName, at.Child("secretName"))...)

		if c.checkSecretKeys(spec.SecretName, spec.SecretKeys, at); spec.Mode < 0 || spec.Mode > 0o777 {
			c.AddErrors(field.Invalid(at.Child("mode"), spec.Mode, "must be permissions from 0 to 0777"))
		}

		consumption, address := ConsumesEntry{Consumption: spec}, ""
		isText := json.Unmarshal(spec.From.Raw, &address) == nil
		switch _, isRef := ParseFileRef(address); {
		case len(spec.From.Raw) == 0 || string(spec.From.Raw) == "null":
			if !spec.Optional {
				c.AddErrors(field.Required(at.Child("from"), "it is null, as the file of a task that was omitted or failed is; give a file or a URL, or set optional: true"))
			}
			continue
		case isText && strings.HasPrefix(address, TextScheme):
			if consumption.Text = new(address[len(TextScheme):]); len(address) > maxTextBytes || spec.SubPath != "" {
				c.AddErrors(field.Forbidden(at.Child("from"), fmt.Sprintf("a text is one file of at most %d KiB, and has no subPath", maxTextBytes>>10)))
			}
		case isText && !isRef:
			c.AddErrors(checkURL(address, slices.Concat(pools.BucketSchemes, []string{"https", "http"}), at.Child("from"))...)
			if consumption.URL = address; spec.SubPath != "" && strings.HasPrefix(address, "http") {
				c.AddErrors(field.Forbidden(at.Child("subPath"), "a web address is one file; remove this"))
			}
		default:
			if spec.Unpack && isText {
				c.Warn(at.Child("unpack"), "this does nothing here: only what a URL gives is unpacked, and a task's file arrives as it was stored")
			}
			if err := consumption.addFilesFromJSON(spec.From.Raw, nil); err != nil {
				c.AddErrors(field.Forbidden(at.Child("from"), err.Error()))
			}
		}
		task.Consumes = append(task.Consumes, consumption)
	}
}

// DummyFilePath replaces a path whose expression has not been evaluated yet, so that the rest of the task can be checked.
const DummyFilePath = "/tmp/x"

// addFilesFromJSON adds the files that a JSON value refers to. The value may have nested lists and maps, and jsonPath has the keys
// and indexes that lead to it.
func (c *ConsumesEntry) addFilesFromJSON(raw json.RawMessage, jsonPath []jsonPathElement) error {
	var single string
	var list []json.RawMessage
	var named map[string]json.RawMessage
	switch {
	case string(raw) == "null":
		return nil
	case json.Unmarshal(raw, &list) == nil:
		for i, item := range list {
			if err := c.addFilesFromJSON(item, append(slices.Clip(jsonPath), jsonPathElement{name: strconv.Itoa(i), isIndex: true})); err != nil {
				return err
			}
		}
		return nil
	case json.Unmarshal(raw, &named) == nil:
		for _, key := range slices.Sorted(maps.Keys(named)) {
			if err := c.addFilesFromJSON(named[key], append(slices.Clip(jsonPath), jsonPathElement{name: key})); err != nil {
				return err
			}
		}
		return nil
	}
	_ = json.Unmarshal(raw, &single) // A value that is not a string leaves single empty, which is refused below.
	ref, ok := ParseFileRef(single)
	if !ok {
		return fmt.Errorf("must be a URL, a task's file or a list of those files, and %s is none", text.SingleLine(string(raw), 80))
	}
	c.Files = append(c.Files, ConsumedFile{ref, pathInConsumedFolder(jsonPath, ref.Items)})
	return nil
}

type jsonPathElement struct {
	name    string
	isIndex bool
}

// pathInConsumedFolder returns a file's path within the consumer's folder. It replaces the indexes of the innermost lists with the
// names of the fan-out items that made the file.
func pathInConsumedFolder(jsonPath []jsonPathElement, itemNames []string) string {
	names := make([]string, len(jsonPath))
	for i, element := range slices.Backward(jsonPath) {
		if element.isIndex && len(itemNames) > 0 {
			element.name, itemNames = itemNames[len(itemNames)-1], itemNames[:len(itemNames)-1]
		}
		names[i] = FileNameForItem(element.name)
	}
	return strings.Join(names, "/")
}

var (
	// escapeLike matches a % in an item's name that could be mistaken for an escape that FileNameForItem has written.
	escapeLike = regexp.MustCompile(`%(2F|00|25)|^%\.*$`)
	escaper    = strings.NewReplacer("/", "%2F", "\x00", "%00")
)

// FileNameForItem returns the file name for a fan-out item, whose own name may be any text. Different items get different file
// names.
func FileNameForItem(item string) string {
	const longestEntry, hashLength = 255, 16
	name := escaper.Replace(escapeLike.ReplaceAllStringFunc(item, func(match string) string { return "%25" + match[1:] }))
	if strings.Trim(name, ".") == "" {
		name = "%" + name
	}
	if len(name) > longestEntry {
		sum := sha256.Sum256([]byte(item))
		name = strings.ToValidUTF8(name[:longestEntry-hashLength-1], "") + "~" + hex.EncodeToString(sum[:])[:hashLength]
	}
	return name
}

// HoldsFileReference reports whether a JSON value has, at any depth, the text that stands for a task's file in expressions.
func HoldsFileReference(value []byte) bool { return bytes.Contains(value, []byte(`"`+fileScheme)) }
