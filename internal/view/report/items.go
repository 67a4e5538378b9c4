package report

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/duopool/duopool/internal/spec/expand"
	"github.com/duopool/duopool/internal/text"
)

// itemText returns a fan-out item's value: a text as it is, and anything else as JSON.
func itemText(item expand.ItemValue) string {
	written, _ := item.Text() // What cannot be written as text is shown as empty.
	return written
}

// describeUnnamedItems returns the start of the values of the items that a task is in, where its name shows only their index.
func (r Run) describeUnnamedItems(task string) string {
	const longest = 80
	var values []string
	for _, item := range r.graph.ItemsOf(task) {
		if value := itemText(item); !item.Named && value != strconv.Itoa(item.Index) {
			values = append(values, cmp.Or(text.SingleLine(value, longest), `""`))
		}
	}
	return strings.Join(values, " / ")
}

// withItemInName adds to a bar's name the item that the name does not show.
func (r Run) withItemInName(b displayedTask) displayedTask {
	if item := r.describeUnnamedItems(b.exactName); item != "" && len(b.Parts) == 0 {
		b.Name += " (" + item + ")"
	}
	return b
}

// hasItemWith reports whether the value of an item that a task is in contains some lower-case text.
func (r Run) hasItemWith(task, words string) bool {
	return slices.ContainsFunc(r.graph.ItemsOf(task), func(item expand.ItemValue) bool { return strings.Contains(strings.ToLower(itemText(item)), words) })
}
