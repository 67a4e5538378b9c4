package report

import (
	"cmp"
	"fmt"
	"io"
	"time"

	"github.com/duopool/duopool/internal/engine/preview"
	"github.com/duopool/duopool/internal/text"
)

// WritePreviewJSON writes what a dry run has found.
func WritePreviewJSON(w io.Writer, result *preview.Result) error { return writeJSON(w, result) }

// PrintPreview prints what a dry run has found.
func (t Terminal) PrintPreview(result *preview.Result) {
	seconds := func(s float64) string { return formatDuration(time.Duration(s * float64(time.Second))) }
	t.printParagraph(bold, fmt.Sprintf("%s would run %s, and keep %d as they are. Nothing has been changed.", result.Name, countWithNoun(len(result.Tasks), "task"), result.Unchanged))
	if len(result.Tasks) > 0 {
		t.printParagraph("", fmt.Sprintf("That takes about %s, with %s on pool B, and costs %.4g.", seconds(result.MakespanSeconds), seconds(result.SecondsOnB), result.Cost))
	}
	for _, list := range []struct {
		title string
		names []string
	}{{"From the cache", result.Cached}, {"Failed, and not run again", result.Failed}, {"Taken to give the same outputs as before", result.AssumedOutputs}} {
		if len(list.names) > 0 {
			t.printParagraph("", list.title+": "+sanitizeForDisplay(text.FirstFew(list.names))+".")
		}
	}
	rows := [][]string{{"TASK", "POOL", "TIME", "COST", "WHY"}}
	for _, task := range result.Tasks {
		why := sanitizeForDisplay(task.Why)
		if task.Uncertain && task.Pool != "" {
			why += ", though what comes before it is not known yet"
		}
		rows = append(rows, []string{sanitizeForDisplay(task.Name), cmp.Or(string(task.Pool), "-"), seconds(task.Seconds), fmt.Sprintf("%.4g", task.Cost), why})
	}
	if len(rows) > 1 {
		t.printTableUntruncated(rows)
	}
}
