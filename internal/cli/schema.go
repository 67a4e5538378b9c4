package cli

import (
	"github.com/spf13/cobra"

	"github.com/duopool/duopool/internal/spec/editorschema"
)

func newSchemaCommand(a *app) *cobra.Command {
	var format textOrJSON
	cmd := &cobra.Command{
		Use:       "schema [workflow | template | clustertemplate | schedule | history]",
		Short:     "Print a JSON Schema for an editor, of one kind or of all",
		Example:   a.formatExamples("schema > duopool.schema.json", "schema workflow"),
		Args:      cobra.MaximumNArgs(1),
		ValidArgs: []string{"workflow", "template", "clustertemplate", "schedule", "history"},
		RunE: func(_ *cobra.Command, args []string) error {
			if len(args) == 0 {
				return printJSON(a.stdout, editorschema.ForAllKinds())
			}
			kind, err := parseKind(args[0])
			if err != nil {
				return err
			}
			return printJSON(a.stdout, editorschema.ForKind(kind))
		},
	}
	// The output is JSON either way. The flag is there for scripts that give it to every command.
	format.addTo(cmd)
	return cmd
}
