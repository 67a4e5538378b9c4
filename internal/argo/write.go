package argo

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/duopool/duopool/internal/manifest"
)

// write returns the Workflow as YAML for people to edit, once it has been read back as valid.
func (im *importer) write() ([]byte, error) {
	root, err := manifest.NodeOf(encode(im.out))
	if err != nil {
		return nil, err
	}
	// Go writes kind before apiVersion, and people the other way round.
	root.Content = slices.Concat(root.Content[2:4], root.Content[:2], root.Content[4:])
	im.style(root, "")
	var out bytes.Buffer
	fmt.Fprintln(&out, "# Imported from Argo Workflows.")
	for _, note := range im.notes {
		fmt.Fprintln(&out, "#", note)
	}
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	if err := errors.Join(encoder.Encode(root), encoder.Close()); err != nil {
		return nil, err
	}
	docs, err := (&manifest.File{Name: "the imported " + im.out.Name, Text: out.String()}).Documents()
	if err != nil {
		return nil, err
	}
	for _, p := range docs[0].Workflow(manifest.Options{}).Problems {
		if !p.Warning {
			return nil, errors.New(p.String())
		}
		im.notes = append(im.notes, p)
	}
	return out.Bytes(), nil
}

// style puts short lists on one line, drops what Go's encoder adds, and comments on what needs work.
func (im *importer) style(node *yaml.Node, path string) {
	if node.Kind == yaml.SequenceNode {
		long := func(item *yaml.Node) bool {
			return item.Kind != yaml.ScalarNode || len(item.Value) > 40 || strings.Contains(item.Value, "\n")
		}
		if len(node.Content) <= 8 && !slices.ContainsFunc(node.Content, long) {
			node.Style = yaml.FlowStyle
		}
		for _, item := range node.Content {
			im.style(item, path)
		}
		return
	}
	var kept []*yaml.Node
	for entry := range slices.Chunk(node.Content, 2) {
		key, value := entry[0].Value, entry[1]
		im.style(value, path+"."+key)
		switch {
		case (key == "resources" || key == "metadata") && value.Kind == yaml.MappingNode && len(value.Content) == 0:
			continue
		case path == ".spec.tasks" && key == "duration":
			value.Style, value.LineComment = yaml.FlowStyle, manifest.Placeholder
		case path == ".spec" && key == "suspend" && im.unfaithful:
			value.LineComment = "# remove once the warnings at the top are dealt with"
		}
		kept = append(kept, entry...)
	}
	node.Content = kept
}
