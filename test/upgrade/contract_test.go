package upgrade

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"sigs.k8s.io/yaml"
)

// expectSameContract checks that no field, chart value, command, flag or key of a plan's JSON is gone or has another type.
func (r *release) expectSameContract() {
	t := r.T
	crds, _ := filepath.Glob(filepath.Join(r.source, "config/crd/duopool.io_*.yaml"))
	for _, released := range append(crds, filepath.Join(r.source, "charts/duopool/values.schema.json")) {
		file := strings.TrimPrefix(released, r.source)
		expectSubset(t, file, fieldsOf(t, released), fieldsOf(t, filepath.Join(r.Root, file)))
	}
	for _, name := range r.programs {
		expectSubset(t, name, flagsOf(t, r.program(name)), flagsOf(t, r.ProgramPath(name)))
	}
	if !slices.Contains(r.programs, "duopool") {
		return
	}
	example := filepath.Join(r.source, "examples/photos.yaml")
	expectSubset(t, "plan", keysOf(t, r.program("duopool"), "plan", example, "-o", "json"), keysOf(t, r.ProgramPath("duopool"), "plan", example, "-o", "json"))
}

func expectSubset(t *testing.T, what string, released, today map[string]bool) {
	t.Helper()
	if len(released) == 0 {
		t.Errorf("%s: found none in the release", what)
	}
	for name := range released {
		if !today[name] {
			t.Errorf("%s: %s is gone", what, name)
		}
	}
}

var (
	flag       = regexp.MustCompile(`(?m)^ +(?:-\w, )?(--[a-z-]+)`)
	subcommand = regexp.MustCompile(`(?m)^  ([a-z]+) +[A-Za-z]`)
)

// flagsOf returns the flags of a program and of its commands.
func flagsOf(t *testing.T, program string, command ...string) map[string]bool {
	help, _ := exec.CommandContext(t.Context(), program, append(command, "--help")...).CombinedOutput()
	flags := map[string]bool{}
	for _, m := range flag.FindAllStringSubmatch(string(help), -1) {
		flags[fmt.Sprint(command, m[1])] = true
	}
	for _, m := range subcommand.FindAllStringSubmatch(string(help), -1) {
		// Only the CLI's commands have help of their own.
		if flags[fmt.Sprint(command, m[1])] = true; len(command) == 0 && filepath.Base(program) == "duopool" {
			maps.Copy(flags, flagsOf(t, program, m[1]))
		}
	}
	return flags
}

// keysOf returns the path and type of each value in the JSON that a command prints.
func keysOf(t *testing.T, program string, args ...string) map[string]bool {
	var root any
	out, err := exec.CommandContext(t.Context(), program, args...).Output()
	if err != nil || json.Unmarshal(out, &root) != nil {
		t.Fatalf("%v: %s", err, out)
	}
	keys := map[string]bool{}
	var walk func(path string, value any)
	walk = func(path string, value any) {
		keys[fmt.Sprintf("%s %T", path, value)] = true
		entries, _ := value.(map[string]any)
		for name, entry := range entries {
			walk(path+"."+name, entry)
		}
		items, _ := value.([]any)
		for _, item := range items {
			walk(path+"[]", item)
		}
	}
	walk("", root)
	return keys
}

// schema is the part of a JSON schema, or of the CRD around one, that names fields.
type schema struct {
	Type        any
	Properties  map[string]schema
	Definitions map[string]schema
	Items       *schema
	Spec        *struct {
		Versions []struct {
			Schema struct{ OpenAPIV3Schema schema }
		}
	}
}

// fieldsOf returns the path and type of each field in a schema.
func fieldsOf(t *testing.T, file string) map[string]bool {
	var root schema
	raw, err := os.ReadFile(file)
	if err != nil || yaml.Unmarshal(raw, &root) != nil {
		t.Fatal(err, yaml.Unmarshal(raw, &root))
	}
	if root.Spec != nil {
		root = root.Spec.Versions[0].Schema.OpenAPIV3Schema
	}
	fields := map[string]bool{}
	var walk func(path string, s schema)
	walk = func(path string, s schema) {
		fields[fmt.Sprint(path, " ", s.Type)] = true
		for name, property := range s.Properties {
			walk(path+"."+name, property)
		}
		for name, definition := range s.Definitions {
			walk("#"+name, definition)
		}
		if s.Items != nil {
			walk(path+"[]", *s.Items)
		}
	}
	walk("", root)
	return fields
}
