// Command fieldref prints the field reference, from the comments and markers of the API's types.
package main

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"log"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/duopool/duopool/apis/v1alpha1"
)

const heading = `<!-- Code generated from apis/v1alpha1 by make generate. DO NOT EDIT. -->

# Field reference

Every field of ` + "`duopool.io/v1alpha1`; `kubectl explain dwf.spec`" + ` prints the same. A field in bold is required.
The [glossary](glossary.md) explains the words.
`

var kinds = []string{v1alpha1.WorkflowKind, v1alpha1.WorkflowTemplateKind, v1alpha1.CronWorkflowKind, v1alpha1.DurationHistoryKind, v1alpha1.SharedPoolKind, "WorkflowSlice"}

type declaration struct {
	doc  *ast.CommentGroup
	expr ast.Expr
}

type reference struct {
	types map[string]declaration
	// linked lists the types that the section being printed has mentioned.
	linked  []string
	printed map[string]bool
}

func main() {
	r := &reference{types: map[string]declaration{}, printed: map[string]bool{}}
	paths, _ := filepath.Glob("apis/v1alpha1/*.go") // The pattern is well formed.
	for _, path := range paths {
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.ParseComments)
		if err != nil {
			log.Fatal(err)
		}
		for _, decl := range file.Decls {
			if group, ok := decl.(*ast.GenDecl); ok && group.Tok == token.TYPE {
				spec := group.Specs[0].(*ast.TypeSpec)
				r.types[spec.Name.Name] = declaration{group.Doc, spec.Type}
			}
		}
	}
	fmt.Print(heading, "\n")
	for _, kind := range kinds {
		fmt.Println("-", r.link(kind))
	}
	for _, kind := range kinds {
		r.print(kind)
	}
}

// print prints a type, and then those that it uses.
func (r *reference) print(name string) {
	if r.printed[name] {
		return
	}
	r.printed[name], r.linked = true, nil
	declared, level := r.types[name], "###"
	if declared.expr == nil {
		log.Fatalf("found no type %s; run this from the repository's root", name)
	}
	if slices.Contains(kinds, name) {
		level = "##"
	}
	fmt.Printf("\n%s %s\n\n%s\n", level, name, describe(declared.doc))
	if fields, ok := declared.expr.(*ast.StructType); !ok {
		fmt.Printf("\nType: %s.\n", r.typeOf(declared.expr))
	} else if rows := r.rows(fields); rows != "" {
		fmt.Print("\n| Field | Type | Meaning |\n|---|---|---|\n", rows)
	}
	for _, used := range slices.Clone(r.linked) {
		r.print(used)
	}
}

func (r *reference) rows(fields *ast.StructType) (rows string) {
	for _, field := range fields.Fields.List {
		name, _, _ := strings.Cut(reflect.StructTag(strings.Trim(field.Tag.Value, "`")).Get("json"), ",")
		if embedded, ours := field.Type.(*ast.Ident); ours && name == "" {
			rows += r.rows(r.types[embedded.Name].expr.(*ast.StructType))
		}
		if name == "" || name == "-" || name == "metadata" {
			continue
		}
		cell := "`" + name + "`"
		if !strings.Contains(field.Doc.Text(), "+optional") {
			cell = "**" + cell + "**"
		}
		rows += fmt.Sprintf("| %s | %s | %s |\n", cell, r.typeOf(field.Type), strings.ReplaceAll(describe(field.Doc), "|", `\|`))
	}
	return rows
}

var plainNames = map[string]string{
	"string": "string", "bool": "boolean", "int32": "integer", "int64": "integer", "Time": "time", "MicroTime": "time", "RawExtension": "object",
	"Condition": "Kubernetes' Condition", "ObjectReference": "Kubernetes' ObjectReference",
}

func (r *reference) typeOf(expr ast.Expr) string {
	switch t := expr.(type) {
	case *ast.StarExpr:
		return r.typeOf(t.X)
	case *ast.ArrayType:
		return "list of " + r.typeOf(t.Elt)
	case *ast.MapType:
		return "map of " + r.typeOf(t.Value)
	case *ast.SelectorExpr:
		return r.typeOf(t.Sel)
	case *ast.Ident:
		if plain, known := plainNames[t.Name]; known {
			return plain
		}
		return r.link(t.Name)
	}
	log.Fatalf("cannot describe a %T", expr)
	return ""
}

func (r *reference) link(name string) string {
	r.linked = append(r.linked, name)
	return fmt.Sprintf("[%s](#%s)", name, strings.ToLower(name))
}

var limits = map[string]string{"Minimum": "At least %s.", "Maximum": "At most %s.", "MaxItems": "At most %s items.", "MaxLength": "At most %s characters."}

var marker = regexp.MustCompile(`^\+kubebuilder:validation:(\w+)=(\d+)$`)

// describe returns a comment as one line, with its limits in words.
func describe(doc *ast.CommentGroup) string {
	var words []string
	for line := range strings.Lines(doc.Text()) {
		line = strings.TrimSpace(line)
		if m := marker.FindStringSubmatch(line); m != nil && limits[m[1]] != "" && m[2] != "0" {
			words = append(words, fmt.Sprintf(limits[m[1]], m[2]))
		} else if line != "" && line[0] != '+' {
			words = append(words, line)
		}
	}
	return strings.Join(words, " ")
}
