package ui

import (
	"crypto/subtle"
	"net/http"
	"net/url"
	"slices"
)

// contentPolicy allows only the UI's own files. Inline style attributes are allowed because the drawings position their
// bars with them.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; style-src-attr 'unsafe-inline'; img-src 'self'; " +
	"connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

// blockCrossOriginAccess keeps other web pages from reaching the UI, and keeps the UI's pages from reaching the network.
func blockCrossOriginAccess(next http.Handler) http.Handler {
	sameOrigin := http.NewCrossOriginProtection().Handler(next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// Checking the host prevents DNS rebinding. Any port is accepted, since ssh may forward a different one.
		if !slices.Contains([]string{"127.0.0.1", "localhost", "::1"}, (&url.URL{Host: r.Host}).Hostname()) {
			http.Error(w, "open the UI at 127.0.0.1 or localhost", http.StatusForbidden)
			return
		}
		for name, value := range map[string]string{
			"Content-Security-Policy": contentPolicy, "X-Content-Type-Options": "nosniff", "Referrer-Policy": "no-referrer", "Cache-Control": "no-store",
			"Cross-Origin-Opener-Policy": "same-origin", "Cross-Origin-Resource-Policy": "same-origin",
		} {
			w.Header().Set(name, value)
		}
		sameOrigin.ServeHTTP(w, r)
	})
}

// requireToken rejects requests that lack the server's secret token, so that other users of the machine cannot use the UI. The
// token is sent in a header, because a browser would send a cookie to every port of the host, including other users' servers.
func (s *Server) requireToken(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if subtle.ConstantTimeCompare([]byte(r.Header.Get("Authorization")), []byte("Bearer "+s.token)) != 1 {
			http.Error(w, "open the address that `duopool ui` printed", http.StatusUnauthorized)
			return
		}
		next.ServeHTTP(w, r)
	})
}
