// Command kustomize writes the generated files of the Kustomize component in config/kustomize.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"

	"sigs.k8s.io/yaml"
)

func main() {
	if err := writeComponent("config/kustomize"); err != nil {
		fmt.Fprintln(os.Stderr, "error:", err)
		os.Exit(1)
	}
}

func writeComponent(folder string) error {
	const header = "# Code generated from hack/kustomize by make generate. DO NOT EDIT.\n"
	references, err := yaml.Marshal(newTransformerConfig())
	schema, schemaErr := json.MarshalIndent(newOpenAPIDocument(), "", "  ")
	if err := errors.Join(err, schemaErr); err != nil {
		return err
	}
	return errors.Join(
		os.WriteFile(folder+"/references.yaml", append([]byte(header), references...), 0o600),
		os.WriteFile(folder+"/schema.json", append(schema, '\n'), 0o600),
	)
}
