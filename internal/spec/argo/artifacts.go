package argo

import (
	"fmt"
	"maps"
	"net/url"
	"path"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/spec/dag"
)

// translatedArtifact is one of Argo's artifacts after translation. It says where a file comes from, or where it goes to.
type translatedArtifact struct {
	// from says where the file comes from: another task's file, a URL or literal text. It is nil if the artifact has no source.
	from, subPath translatedText
	secret        string
	secretKeys    map[string]string
	// external is true if from is a URL. unpack is true if Argo would extract the archive at that URL.
	external, unpack, optional bool
}

// textForConsumesFromField returns the text for the `from` field of an entry in a task's `consumes`.
func (a *translatedArtifact) textForConsumesFromField() string {
	if a.from == nil {
		return variableExpr("null").asManifestExpression()
	}
	return a.from.String()
}

func (b *resolvedTemplateCall) resolveInputArtifact(declared jsonObject) {
	name := popAndDecode[string](b.importer, declared, "name")
	optional, file := decode[bool](b.importer, declared.fieldAt("optional")), translatedArtifact{}
	// If the caller passes the artifact as an argument, that overrides every field of the template's declaration except the
	// path and the mode.
	if given := b.decodeObject(b.artifacts[name]); given.raw != nil {
		s := *b.caller
		s.inPod = !b.template.isGraph()
		file = s.popArtifactSource(given)
		given.pop("name")
		given.pop("path")
		b.reportUnusedFields(given)
	} else {
		file = b.scopeWithInlinedInputs().popArtifactSource(declared)
		for _, key := range []string{"path", "mode", "recurseMode"} {
			declared.pop(key)
		}
		if b.reportUnusedFields(declared); file.from == nil && !optional && len(declared.fields) == 0 {
			b.warnOfBehaviorChange(b.at, fmt.Sprintf("the artifact %s of %s has no source; pass it as an argument", name, b.template.name))
		}
	}
	if file.optional = file.optional || optional; file.from != nil {
		b.files[name] = file
	}
}

// popArtifactSource translates the fields of an Argo artifact that say where its file is, and removes those fields from o.
func (s *variableScope) popArtifactSource(o jsonObject) (a translatedArtifact) {
	from, source := o.pop("from"), o.pop("fromExpression")
	switch {
	case unquotedJSONText(source.raw) != "":
		s.wantsFiles = true
		value, err := s.translateExpression(unquotedJSONText(source.raw))
		if s.wantsFiles = false; err != nil {
			s.warnOfBehaviorChange(source, "does not carry over, so the file is missing: "+err.Error())
		} else {
			a.from = translatedTextFromCEL(value)
		}
	case unquotedJSONText(from.raw) != "":
		var err error
		a, err = s.translateArtifactVariable(strings.Trim(unquotedJSONText(from.raw), "{} "))
		s.warnOfErrorAsBehaviorChange(from, err)
	default:
		a = s.popArtifactURLOrContent(o)
		archive := s.decodeObject(o.fieldAt("archive"))
		if a.unpack = a.external && !archive.has("none"); a.external && archive.has("zip") {
			s.warnOfBehaviorChange(archive.jsonWithPosition, "a zip archive is not packed or unpacked")
		}
	}
	if subPath := o.pop("subPath"); unquotedJSONText(subPath.raw) != "" && a.subPath != nil {
		a.subPath = slices.Concat(a.subPath, literalText("/"), s.translateTagsInField(subPath))
	} else if unquotedJSONText(subPath.raw) != "" {
		a.subPath = s.translateTagsInField(subPath)
	}
	a.optional = popAndDecode[bool](s.importer, o, "optional") || a.optional
	for _, key := range []string{"archive", "archiveLogs", "artifactGC", "globalName", "mode", "recurseMode"} {
		o.pop(key)
	}
	return a
}

// translateArtifactVariable translates an Argo variable that names an artifact, such as inputs.artifacts.NAME.
func (s *variableScope) translateArtifactVariable(name string) (translatedArtifact, error) {
	parts := strings.SplitN(name, ".", 5)
	switch {
	case len(parts) == 3 && parts[0] == "inputs" && parts[1] == "artifacts":
		declared := func(o jsonObject) bool { return unquotedJSONText(o.fieldAt("name").raw) == parts[2] }
		if s.template != nil && slices.ContainsFunc(s.template.artifacts, declared) {
			file := s.files[parts[2]]
			file.optional = file.optional || file.from == nil
			return file, nil
		}
	case len(parts) == 5 && s.steps[parts[1]] != nil && parts[2] == "outputs" && parts[3] == "artifacts":
		s.reportReadOfFailedStep(s.steps[parts[1]], strings.Join(parts[2:], "."))
		value, err := s.steps[parts[1]].translateOutputArtifactRef(parts[4])
		if err != nil {
			return translatedArtifact{optional: true}, fmt.Errorf("{{%s}} does not carry over: %w", name, err)
		}
		return translatedArtifact{from: translatedTextFromCEL(value)}, nil
	}
	return translatedArtifact{optional: true}, fmt.Errorf("{{%s}} is no artifact that carries over, so the file is missing", name)
}

var escapeInURL = strings.NewReplacer("%", "%25", "?", "%3F", "#", "%23")

// popArtifactURLOrContent translates the field of an artifact that gives its URL or its content: s3, gcs, azure, http or raw. The field of
// any other kind of storage stays in o, so that the caller reports it as unsupported.
func (s *variableScope) popArtifactURLOrContent(o jsonObject) (a translatedArtifact) {
	address := func(scheme string, place jsonObject, bucket, key string, query translatedText) {
		name, own := s.translateTagsInField(place.pop(bucket)), slices.Clone(s.translateTagsInField(place.pop(key)))
		for i := range own {
			if own[i].literal = escapeInURL.Replace(own[i].literal); i == 0 {
				own[i].literal = strings.TrimPrefix(own[i].literal, "/")
			}
		}
		if len(name) == 0 {
			s.warnOfDifferenceFromArgo(place.jsonWithPosition, "it names no bucket, so it is under the URL of pool A's store, which should be Argo's default repository")
			query = nil
		}
		a.from, a.external = slices.Concat(literalText(scheme+"://"), name, literalText("/"), own, query), true
		place.pop("useSDKCreds")
		s.reportUnusedFields(place)
	}
	switch {
	case o.has("raw"):
		a.from = slices.Concat(literalText(dag.TextScheme), s.translateTagsInField(s.decodeObject(o.pop("raw")).fieldAt("data")))
	case o.has("http"):
		place := s.decodeObject(o.pop("http"))
		a.from, a.external = s.translateTagsInField(place.pop("url")), true
		s.reportUnusedFields(place)
	case o.has("s3"):
		place := s.decodeObject(o.pop("s3"))
		s.popCredentialSecretRefs(&a, place, map[string]string{"accessKeySecret": "AWS_ACCESS_KEY_ID", "secretKeySecret": "AWS_SECRET_ACCESS_KEY", "sessionTokenSecret": "AWS_SESSION_TOKEN", "caSecret": "ca.crt"})
		address("s3", place, "bucket", "key", s.popS3FieldsAsURLQuery(place))
	case o.has("gcs"):
		place := s.decodeObject(o.pop("gcs"))
		s.popCredentialSecretRefs(&a, place, map[string]string{"serviceAccountKeySecret": "key.json"})
		address("gs", place, "bucket", "key", nil)
	case o.has("azure"):
		place := s.decodeObject(o.pop("azure"))
		s.popCredentialSecretRefs(&a, place, map[string]string{"accountKeySecret": "AZURE_STORAGE_KEY"})
		endpoint, _ := s.readConstantField(place.fieldAt("endpoint"))
		if u, err := url.Parse(endpoint); err == nil && strings.HasSuffix(u.Host, ".blob.core.windows.net") || endpoint == "" {
			place.pop("endpoint")
		}
		account, _, _ := strings.Cut(strings.TrimPrefix(endpoint, "https://"), ".")
		address("azblob", place, "container", "blob", literalText("?storage_account="+url.QueryEscape(account)))
	}
	return a
}

func (s *variableScope) popS3FieldsAsURLQuery(s3 jsonObject) (query translatedText) {
	scheme := map[bool]string{false: "https://", true: "http://"}[popAndDecode[bool](s.importer, s3, "insecure")]
	endpoint, region := s.translateTagsInField(s3.pop("endpoint")), s.translateTagsInField(s3.pop("region"))
	if host, _ := endpoint.asConstant(); len(endpoint) > 0 && host != "s3.amazonaws.com" {
		query = slices.Concat(literalText("&endpoint="+scheme), endpoint)
	} else if len(endpoint) > 0 && len(region) == 0 {
		s.warnOfDifferenceFromArgo(s3.jsonWithPosition, "it names no region, so it is taken to be where pool A's store is; add ?region= to its URL if it is not")
	}
	if len(region) > 0 {
		query = slices.Concat(query, literalText("&region="), region)
	}
	if len(query) > 0 {
		query[0].literal = "?" + query[0].literal[1:]
	}
	return query
}

// popCredentialSecretRefs translates an artifact's references to Secrets. defaultKeyByField maps each of Argo's fields, such as
// accessKeySecret, to the key of the Secret that Duopool reads by default.
func (s *variableScope) popCredentialSecretRefs(a *translatedArtifact, storage jsonObject, defaultKeyByField map[string]string) {
	renamed, keys := false, map[string]string{}
	for _, field := range slices.Sorted(maps.Keys(defaultKeyByField)) {
		ref := s.decodeObject(storage.pop(field))
		if ref.raw == nil {
			continue
		}
		name, _ := s.readConstantField(ref.fieldAt("name"))
		key, _ := s.readConstantField(ref.fieldAt("key"))
		if a.secret != "" && a.secret != name {
			s.warnOfBehaviorChange(ref.jsonWithPosition, "the credentials must all be in one Secret")
		}
		a.secret, keys[defaultKeyByField[field]], renamed = name, key, renamed || key != defaultKeyByField[field]
	}
	if renamed {
		a.secretKeys = keys
	}
}

// translateInputArtifacts translates the Argo template's input artifacts into the task's `consumes`. s holds the variables that
// the artifacts' paths can read.
func (b *resolvedTemplateCall) translateInputArtifacts(s *variableScope, pod *corev1.PodSpec) (consumes []v1alpha1.Consumption) {
	for _, declared := range b.template.artifacts {
		file, ok := b.files[unquotedJSONText(declared.fieldAt("name").raw)]
		if !ok {
			continue
		}
		at := declared.fieldAt("path")
		if isOnSharedVolume(pod, unquotedJSONText(at.raw)) {
			b.warnOfBehaviorChange(at, "Argo would write this file into the volume that is mounted there, for others to see; here only the main container sees it")
		}
		where := s.translateTagsInField(at).String()
		if !path.IsAbs(where) && !strings.HasPrefix(where, "${{") {
			where = "/" + where
		}
		mode := decode[int32](b.importer, declared.fieldAt("mode")) & 0o777
		consumes = append(consumes, v1alpha1.Consumption{
			From: *jsonValue(file.textForConsumesFromField()), SubPath: file.subPath.String(), Path: where, Optional: file.optional,
			SecretName: file.secret, SecretKeys: file.secretKeys, Unpack: file.unpack,
			Mode: mode, KeepInnerModes: mode != 0 && !decode[bool](b.importer, declared.fieldAt("recurseMode")),
		})
	}
	return consumes
}

// isOnSharedVolume reports whether a path of the main container is on a volume that another container or pod may read.
func isOnSharedVolume(pod *corev1.PodSpec, filePath string) bool {
	mount := dag.MountContaining(&pod.Containers[0], filePath)
	if mount == nil {
		return false
	}
	private := slices.ContainsFunc(pod.Volumes, func(v corev1.Volume) bool {
		return v.Name == mount.Name && (v.EmptyDir != nil || v.VolumeSource == corev1.VolumeSource{})
	})
	return !private || slices.ContainsFunc(slices.Concat(pod.InitContainers, pod.Containers[1:]), func(c corev1.Container) bool {
		return slices.ContainsFunc(c.VolumeMounts, func(m corev1.VolumeMount) bool { return m.Name == mount.Name })
	})
}

func (s *variableScope) translateOutputArtifact(o jsonObject, name string, r *taskOutputs) v1alpha1.Product {
	// A trailing slash is dropped, because it would make Duopool create the folder before the task starts.
	where := s.translateTagsInField(o.pop("path")).String()
	product := v1alpha1.Product{Name: name, Path: strings.TrimRight(where, "/")}
	r.exported[name] = s.defaults.collectsArtifacts && !o.has("artifactGC") || deletesArtifactsWithWorkflow(s.decodeObject(o.fieldAt("artifactGC")))
	if place := o.fieldAt("http"); place.raw != nil || o.has("raw") {
		s.warnOfBehaviorChange(o.jsonWithPosition, "an artifact can be exported only to S3, GCS or Azure")
		o.pop("http")
		o.pop("raw")
	}
	to := s.popArtifactSource(o)
	if product.Optional = to.optional; to.external {
		product.To, product.SecretName, product.SecretKeys, product.Pack, r.exported[name] = to.from.String(), to.secret, to.secretKeys, to.unpack, true
	}
	s.reportUnusedFields(o)
	return product
}

// setKeepOnUnreadFiles sets `keep` on the files that no task reads. Such files are the Workflow's results, and Argo keeps them after
// the Workflow is deleted.
func (r *taskOutputs) setKeepOnUnreadFiles(task *v1alpha1.Task) {
	for i := range task.Produces {
		product := &task.Produces[i]
		product.Keep = !r.read[product.Name] && !r.exported[product.Name]
	}
}
