package ui

import (
	"context"
	"encoding/json"
	"html/template"
	"net/http"
	"strings"
	"time"
)

// renderedPage is the JSON that is sent to the browser for each version of a page.
type renderedPage struct {
	Title   string        `json:"title"`
	HTML    template.HTML `json:"html"`
	Cluster string        `json:"cluster"`
	// Stale says why the page may be out of date, or is empty.
	Stale string `json:"stale,omitempty"`
}

// sendJSONLine writes one line of JSON and flushes it. It reports whether the browser is still connected.
func sendJSONLine[Message renderedPage | logChunk | actionResult](w http.ResponseWriter, message Message) bool {
	w.Header().Set("Content-Type", "application/x-ndjson")
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(message) == nil && http.NewResponseController(w).Flush() == nil
}

// streamPageUpdates sends a page, and sends it again whenever its content changes.
func (s *Server) streamPageUpdates(draw func(*pageRender) (renderedPage, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		at := pageAddress{strings.TrimPrefix(r.URL.Path, "/live/page"), r.URL.Query()}
		for last := (renderedPage{}); r.Context().Err() == nil; {
			v := &pageRender{Server: s, request: r, pageAddress: at, now: time.Now(), versions: map[*watchCache]int64{}}
			p, err := draw(v)
			if err != nil {
				// Rendering cannot fail, since this template accepts any text.
				p, _ = renderTemplate("problem", "Cannot show this", err.Error())
			}
			if p.Cluster = s.opts.Cluster; v.outage != nil {
				p.Stale = v.outage.Error()
			}
			if p != last && !sendJSONLine(w, p) {
				return
			}
			last = p
			v.awaitChange(r.Context())
		}
	}
}

// awaitChange returns when the page may have changed. It waits longer after a page that was slow to draw.
func (v *pageRender) awaitChange(ctx context.Context) {
	const step, longestRest = 100 * time.Millisecond, 5 * time.Second
	took, period := time.Since(v.now), time.Second
	if v.timeIndependent {
		period = watchIdleTimeout / 4
	}
	for waited := step; ; waited += step {
		select {
		case <-ctx.Done():
			return
		case <-time.After(step):
		}
		if waited >= min(2*took, longestRest) && (waited >= period || v.watchedObjectsChanged()) {
			return
		}
	}
}

func (v *pageRender) watchedObjectsChanged() bool {
	for m, version := range v.versions {
		if m.version.Load() != version {
			return true
		}
	}
	return false
}
