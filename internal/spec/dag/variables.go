package dag

import (
	"regexp"
	"slices"

	corev1 "k8s.io/api/core/v1"
)

// variableReference matches $(NAME), and the $$ that escapes one.
var variableReference = regexp.MustCompile(`\$\$|\$\(([^)]*)\)`)

// orderEnvVarsAfterPatch reorders a patched pod's environment variables, so that those from the patch and those from the base pod
// can refer to each other. The kubelet expands $(NAME) only from variables earlier in the list, and a strategic merge puts
// the patch's variables first.
func orderEnvVarsAfterPatch(patched, base *corev1.PodSpec) {
	unpatched := slices.Concat(base.InitContainers, base.Containers)
	for _, containers := range [][]corev1.Container{patched.InitContainers, patched.Containers} {
		for i := range containers {
			if j := slices.IndexFunc(unpatched, func(c corev1.Container) bool { return c.Name == containers[i].Name }); j >= 0 {
				containers[i].Env = sortEnvVarsByDependency(containers[i].Env, unpatched[j].Env)
			}
		}
	}
}

// sortEnvVarsByDependency returns the variables of merged, with each one moved after the variables that it refers to. Otherwise the
// order is kept.
func sortEnvVarsByDependency(merged, base []corev1.EnvVar) []corev1.EnvVar {
	inMerged, inBase := envIndexByName(merged), envIndexByName(base)
	if len(inMerged) < len(merged) {
		return merged // With a repeated name, any move could change which value wins.
	}
	var ordered []corev1.EnvVar
	placed := make([]bool, len(merged))
	var place func(i int)
	place = func(i int) {
		if placed[i] {
			return
		}
		placed[i] = true
		own, fromBase := inBase[merged[i].Name]
		patched := !fromBase || base[own].Value != merged[i].Value
		for _, match := range variableReference.FindAllStringSubmatch(merged[i].Value, -1) {
			j, exists := inMerged[match[1]]
			theirs, referentFromBase := inBase[match[1]]
			if exists && (j < i || referentFromBase && (patched || theirs < own)) {
				place(j)
			}
		}
		ordered = append(ordered, merged[i])
	}
	for i := range merged {
		place(i)
	}
	return ordered
}

func envIndexByName(variables []corev1.EnvVar) map[string]int {
	byName := make(map[string]int, len(variables))
	for i, variable := range variables {
		byName[variable.Name] = i
	}
	return byName
}
