package kube

import (
	"reflect"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/validation/field"
)

// featureGates names the feature gate of each field that some supported version of Kubernetes lacks or disables. An API
// server silently drops such a field, so that an image volume becomes an emptyDir, for example. Each key is a Go type and
// the field's JSON name.
var featureGates = map[string]string{
	"ClusterTrustBundleProjection.user":                   "AtomicWriteVolumeUserFields",
	"ConfigMapVolumeSource.defaultUser":                   "AtomicWriteVolumeUserFields",
	"Container.resizePolicy":                              "InPlacePodVerticalScaling",
	"Container.restartPolicy":                             "SidecarContainers",
	"Container.restartPolicyRules":                        "ContainerRestartRules",
	"DownwardAPIVolumeFile.user":                          "AtomicWriteVolumeUserFields",
	"DownwardAPIVolumeSource.defaultUser":                 "AtomicWriteVolumeUserFields",
	"EmptyDirVolumeSource.mode":                           "EmptyDirVolumeMode",
	"EnvVarSource.fileKeyRef":                             "EnvFiles",
	"GRPCAction.mode":                                     "GRPCContainerProbeTLS",
	"HTTPGetAction.protocol":                              "H2CContainerProbe",
	"KeyToPath.user":                                      "AtomicWriteVolumeUserFields",
	"Lifecycle.stopSignal":                                "ContainerStopSignals",
	"LifecycleHandler.sleep":                              "PodLifecycleSleepAction",
	"PersistentVolumeClaimSpec.volumeAttributesClassName": "VolumeAttributesClass",
	"PodAffinityTerm.matchLabelKeys":                      "MatchLabelKeysInPodAffinity",
	"PodAffinityTerm.mismatchLabelKeys":                   "MatchLabelKeysInPodAffinity",
	"PodCertificateProjection.user":                       "AtomicWriteVolumeUserFields",
	"PodCertificateProjection.userAnnotations":            "PodCertificateRequest",
	"PodResourceClaim.resourceClaimName":                  "DynamicResourceAllocation",
	"PodResourceClaim.resourceClaimTemplateName":          "DynamicResourceAllocation",
	"PodSecurityContext.seLinuxChangePolicy":              "SELinuxChangePolicy",
	"PodSecurityContext.supplementalGroupsPolicy":         "SupplementalGroupsPolicy",
	"PodSpec.evictionResponders":                          "EvictionRequestAPI",
	"PodSpec.hostUsers":                                   "UserNamespacesSupport",
	"PodSpec.hostnameOverride":                            "HostnameOverride",
	"PodSpec.resourceClaims":                              "DynamicResourceAllocation",
	"PodSpec.resources":                                   "PodLevelResources",
	"PodSpec.schedulingGroup":                             "GenericWorkload",
	"ProjectedVolumeSource.defaultUser":                   "AtomicWriteVolumeUserFields",
	"ResourceClaim.request":                               "DynamicResourceAllocation",
	"ResourceRequirements.claims":                         "DynamicResourceAllocation",
	"SecretVolumeSource.defaultUser":                      "AtomicWriteVolumeUserFields",
	"SecurityContext.procMount":                           "ProcMountType",
	"ServiceAccountTokenProjection.user":                  "AtomicWriteVolumeUserFields",
	"TypedObjectReference.namespace":                      "CrossNamespaceVolumeDataSource",
	"VolumeMount.bindMountOptions":                        "VolumeBindMountOptions",
	"VolumeMount.recursiveReadOnly":                       "RecursiveReadOnlyMounts",
	"VolumeProjection.clusterTrustBundle":                 "ClusterTrustBundleProjection",
	"VolumeProjection.podCertificate":                     "PodCertificateRequest",
	"VolumeSource.image":                                  "ImageVolume",
}

// GatedField is one place in an object that sets a feature-gated field, which not every supported cluster has.
type GatedField struct {
	// Path is where the field stands in its object, such as spec.volumes[0].image.
	Path *field.Path
	// Name is the field's Go type and its name in JSON, such as VolumeSource.image.
	Name string
}

// AdviceMessage tells the user what to do about a cluster that drops the field.
func (f GatedField) AdviceMessage() string {
	return "this cluster does not support this field, and would ignore it; use a newer Kubernetes with the feature gate " + featureGates[f.Name] + " on, or remove the field"
}

// IsFeatureGatedField reports whether a field is behind a feature gate. name is a Go type and a JSON name, such as VolumeSource.image.
func IsFeatureGatedField(name string) bool { return featureGates[name] != "" }

// PodOrClaimSpec is the spec of a pod or a PersistentVolumeClaim, the two kinds of object that Duopool builds from what a user wrote.
type PodOrClaimSpec interface {
	corev1.PodSpec | corev1.PersistentVolumeClaimSpec
}

// GatedFields lists the fields in a spec that not every supported cluster has.
func GatedFields[S PodOrClaimSpec](spec *S) []GatedField {
	return appendGatedFields(nil, reflect.ValueOf(spec), field.NewPath("spec"))
}

// FieldsDroppedByAPIServer lists the gated fields that were sent to the API server, and that its answer lacks. It compares
// fields by name and not by path, because admission webhooks insert containers and volumes.
func FieldsDroppedByAPIServer[S PodOrClaimSpec](sent, answer *S) []GatedField {
	kept := GatedFields(answer)
	return slices.DeleteFunc(GatedFields(sent), func(f GatedField) bool {
		return slices.ContainsFunc(kept, func(k GatedField) bool { return k.Name == f.Name })
	})
}

func appendGatedFields(found []GatedField, value reflect.Value, path *field.Path) []GatedField {
	switch value.Kind() {
	case reflect.Pointer:
		return appendGatedFields(found, value.Elem(), path)
	case reflect.Slice:
		for i := range value.Len() {
			found = appendGatedFields(found, value.Index(i), path.Index(i))
		}
	case reflect.Struct:
		for i := range value.NumField() {
			if !isSet(value.Field(i)) {
				continue
			}
			member, memberPath := value.Type().Field(i), path
			jsonName, _, _ := strings.Cut(member.Tag.Get("json"), ",")
			if jsonName != "" {
				memberPath = path.Child(jsonName)
			}
			if name := value.Type().Name() + "." + jsonName; IsFeatureGatedField(name) && !isHarmlessIfDropped(name, value.Field(i)) {
				found = append(found, GatedField{Path: memberPath, Name: name})
			}
			if member.IsExported() {
				found = appendGatedFields(found, value.Field(i), memberPath)
			}
		}
	}
	return found
}

func isSet(value reflect.Value) bool {
	return !value.IsZero() && (value.Kind() != reflect.Slice || value.Len() > 0)
}

// isHarmlessIfDropped reports whether a gated field's value asks for what a cluster without that field does anyway. Dropping
// such a field does no harm.
func isHarmlessIfDropped(name string, value reflect.Value) bool {
	switch name {
	case "PodSpec.hostUsers":
		return value.Elem().Bool()
	case "PodSpec.resources":
		return value.Elem().IsZero()
	case "PodSecurityContext.supplementalGroupsPolicy":
		return value.Elem().String() == string(corev1.SupplementalGroupsPolicyMerge)
	case "VolumeMount.recursiveReadOnly":
		return value.Elem().String() != string(corev1.RecursiveReadOnlyEnabled)
	}
	return false
}
