// Package manual tests the docs: their links and, with the build tag manual, their commands.
package manual

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const root = "../.."

var (
	fenced      = regexp.MustCompile("(?ms)^```(\\w*)\n(.*?)^```$")
	link        = regexp.MustCompile(`\]\(([^)#:]*)(?:#([^)]*))?\)`)
	title       = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInAnchor = regexp.MustCompile(`[^a-z0-9 -]`)
)

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func pages(pattern string) []string {
	paths, _ := filepath.Glob(filepath.Join(root, pattern))
	return paths
}

func TestEveryLinkLeadsSomewhereAndEveryPageIsListed(t *testing.T) {
	readme := filepath.Join(root, "README.md")
	for _, page := range slices.Concat([]string{readme}, pages("CONTRIBUTING.md"), pages("SECURITY.md"), pages("docs/*.md"), pages("docs/*/*.md")) {
		index := readme
		if strings.Contains(page, "docs/design/") {
			index = filepath.Join(root, "docs/architecture.md")
		}
		if page != readme && !strings.Contains(read(t, index), "("+strings.TrimPrefix(page, filepath.Dir(index)+"/")) {
			t.Errorf("%s does not list %s", index, page)
		}
		for _, match := range link.FindAllStringSubmatch(fenced.ReplaceAllString(read(t, page), ""), -1) {
			target := page
			if match[1] != "" {
				target = filepath.Join(filepath.Dir(page), match[1])
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", page, err)
			} else if match[2] != "" && !slices.Contains(anchors(read(t, target)), match[2]) {
				t.Errorf("%s: %s has no heading %s", page, target, match[2])
			}
		}
	}
}

func anchors(page string) (all []string) {
	for _, match := range title.FindAllStringSubmatch(fenced.ReplaceAllString(page, ""), -1) {
		all = append(all, strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-"))
	}
	return all
}
