package ui

import (
	"cmp"
	"embed"
	"fmt"
	"html/template"
	"math"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/text"
	"github.com/duopool/duopool/internal/view/report"
)

//go:embed pages
var pageFiles embed.FS

var pageTemplates = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("").Funcs(template.FuncMap{
		"glyph": report.PhaseSymbol, "lower": strings.ToLower, "count": text.CountWithNoun, "money": text.Money, "duration": text.Duration,
		"printable": text.ReplaceUnprintable, "lines": printableLines, "path": objectPagePath, "clock": formatLocalTime, "hours": formatHours, "inHours": formatSecondsAsHours, "poolName": poolName,
		"runTable": newRunTable,
	}).ParseFS(pageFiles, "pages/*.html"))
})

func renderTemplate[Data any](templateName, title string, data Data) (renderedPage, error) {
	var html strings.Builder
	err := pageTemplates().ExecuteTemplate(&html, templateName, data)
	return renderedPage{Title: title, HTML: template.HTML(html.String())}, err
}

// objectPagePath returns the path of an object's page. section is runs, templates or schedules.
func objectPagePath(section, namespace, name string) string {
	return "/" + section + "/" + url.PathEscape(namespace) + "/" + url.PathEscape(name)
}

// printableLines removes control characters from a text, but keeps its line breaks.
func printableLines(s string) string {
	var clean []string
	for line := range strings.Lines(s) {
		clean = append(clean, text.SanitizeLogLine(line, false))
	}
	return strings.Join(clean, "\n")
}

func formatLocalTime(t time.Time) string { return t.Local().Format("2006-01-02 15:04:05 MST") }

// formatTimeAgo describes how long ago a time is. It uses one coarse unit, so that the text seldom changes.
func formatTimeAgo(t, now time.Time) string {
	const day = 24 * time.Hour
	switch age := now.Sub(t); {
	case age < time.Minute:
		return "just now"
	case age < time.Hour:
		return fmt.Sprintf("%d min ago", age/time.Minute)
	case age < 2*day:
		return fmt.Sprintf("%d h ago", age/time.Hour)
	default:
		return fmt.Sprintf("%d days ago", age/day)
	}
}

// formatHours returns a long time in hours, and a short one in its own units.
func formatHours(d time.Duration) string { return formatSecondsAsHours(d.Seconds()) }

// formatSecondsAsHours is like formatHours, but takes seconds, because a sum over many runs may overflow a time.Duration.
func formatSecondsAsHours(seconds float64) string {
	if math.Abs(seconds) < 3600 {
		return text.Duration(time.Duration(seconds * float64(time.Second)).Round(100 * time.Millisecond))
	}
	return fmt.Sprintf("%.1f h", seconds/3600)
}

func poolName(pool v1alpha1.Pool) string {
	return cmp.Or(map[v1alpha1.Pool]string{v1alpha1.PoolA: "Pool A (CPU)", v1alpha1.PoolB: "Pool B (GPU)"}[pool], string(pool))
}
