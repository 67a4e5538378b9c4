package cli

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"
	"sigs.k8s.io/yaml"

	"github.com/duopool/duopool/internal/version"
)

// textOrJSON is the flag -o of a command that has just those two formats.
type textOrJSON struct{ json bool }

func (f *textOrJSON) addTo(cmd *cobra.Command) {
	cmd.Flags().VarP(f, "output", "o", "`format`: text, json")
	// This call fails only if the flag does not exist.
	_ = cmd.RegisterFlagCompletionFunc("output", cobra.FixedCompletions([]string{"text", "json"}, cobra.ShellCompDirectiveNoFileComp))
}

func (f *textOrJSON) Type() string { return "string" }

func (f *textOrJSON) String() string {
	if f.json {
		return "json"
	}
	return "text"
}

func (f *textOrJSON) Set(format string) error {
	if f.json = format == "json"; !f.json && format != "text" {
		return errors.New("must be text or json")
	}
	return nil
}

func printJSON[T any](w io.Writer, value T) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

// printManifest prints one of several objects, which is given as YAML.
func (a *app) printManifest(document []byte, format textOrJSON, isFirst bool) error {
	if format.json {
		encoded, err := yaml.YAMLToJSON(document)
		return cmp.Or(err, printJSON(a.stdout, json.RawMessage(encoded)))
	}
	if !isFirst {
		fmt.Fprintln(a.stdout, "---")
	}
	_, err := a.stdout.Write(document)
	return err
}

func newVersionCommand(a *app) *cobra.Command {
	var format textOrJSON
	cmd := &cobra.Command{
		Use: "version", Short: "Print the version", Example: a.formatExamples("version"), Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			if format.json {
				return printJSON(a.stdout, map[string]string{"version": version.String()})
			}
			_, err := fmt.Fprintln(a.stdout, version.String())
			return err
		},
	}
	format.addTo(cmd)
	return cmd
}
