// Package ui is the web UI: a server for one user, with that user's rights in the cluster.
//
// The browser loads an empty HTML page, and then requests its content under /live. The server renders the content from watches
// on the cluster, and sends it again whenever it changes. So all drawing is done in Go, with code that `duopool status` shares,
// and html/template escapes any text that users wrote.
package ui

import (
	"context"
	"crypto/rand"
	"embed"
	"errors"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/duopool/duopool/internal/client"
	"github.com/duopool/duopool/internal/view/report"
)

//go:embed web
var web embed.FS

// Options say which cluster and namespaces the UI shows.
type Options struct {
	Client *client.Client
	// Cluster is the name of the kubeconfig's context.
	Cluster string
	// Namespace is shown if OnlyNamespace is set, or if the user may not list all namespaces.
	Namespace     string
	OnlyNamespace bool
	// Command returns a duopool command line for this cluster and a namespace, in backquotes.
	Command func(namespace string, args ...string) string
}

// Server serves the UI.
type Server struct {
	opts     Options
	listener net.Listener
	// token is the secret that a browser must send to read or change anything.
	token   string
	watches watchCaches
	runs    runCache
	rights  rightsCache
}

// Listen opens a port on the loopback address. Port 0 picks any free port.
func Listen(ctx context.Context, port string, opts Options) (*Server, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", net.JoinHostPort("127.0.0.1", port))
	return &Server{opts: opts, listener: listener, token: rand.Text(), watches: watchCaches{ctx: ctx, client: opts.Client}}, err
}

// PageURLWithToken returns the URL that opens a page. The token is in the URL's fragment, which browsers never send.
func (s *Server) PageURLWithToken(page string) string {
	return "http://" + s.listener.Addr().String() + page + "#token=" + s.token
}

// Serve serves requests until ctx ends.
func (s *Server) Serve(ctx context.Context) error {
	server := &http.Server{Handler: s.handler(), ReadHeaderTimeout: 10 * time.Second, BaseContext: func(net.Listener) context.Context { return ctx }}
	served := make(chan error, 1)
	go func() { served <- server.Serve(s.listener) }()
	select {
	case err := <-served:
		return err
	case <-ctx.Done():
	}
	// Open requests get a few seconds to finish, because a request that reads a stored log must still delete its helper pod.
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	if err := server.Shutdown(grace); !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return server.Close()
}

func (s *Server) handler() http.Handler {
	private := http.NewServeMux()
	// People share links with these paths, so paths may be added but never changed.
	for path, draw := range map[string]func(*pageRender) (renderedPage, error){
		"/{$}":                          (*pageRender).renderRunList,
		"/runs":                         (*pageRender).renderRunList,
		"/runs/{namespace}/{name}":      (*pageRender).renderRunPage,
		"/compare":                      (*pageRender).renderComparison,
		"/templates":                    (*pageRender).renderTemplateList,
		"/templates/{namespace}/{name}": (*pageRender).renderTemplateForm,
		"/schedules/{namespace}/{name}": (*pageRender).renderCronWorkflowForm,
		"/pools":                        (*pageRender).renderPoolsPage,
		"/savings":                      (*pageRender).renderSavingsPage,
		"/":                             func(*pageRender) (renderedPage, error) { return renderedPage{}, errors.New("there is no such page") },
	} {
		private.Handle("GET /live/page"+path, s.streamPageUpdates(draw))
	}
	private.HandleFunc("GET /live/log/{namespace}/{name}", s.streamLog)
	private.Handle("POST /live/runs/{namespace}/{name}/{control}", s.handleAction(s.applyActionToRun))
	private.Handle("POST /live/runs/{namespace}/{name}/approve", s.handleAction(s.answerApproval(true)))
	private.Handle("POST /live/runs/{namespace}/{name}/reject", s.handleAction(s.answerApproval(false)))
	private.Handle("POST /live/schedules/{namespace}/{name}/{control}", s.handleAction(s.applyActionToSchedule))
	private.Handle("POST /live/templates/{namespace}/{name}", s.handleAction(s.startRunOfTemplate))
	private.Handle("POST /live/schedules/{namespace}/{name}", s.handleAction(s.startRunOfCronWorkflow))

	mux := http.NewServeMux()
	mux.Handle("/live/", s.requireToken(private))
	mux.Handle("/web/", http.FileServerFS(web))
	mux.HandleFunc("/web/drawing.css", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/css; charset=utf-8")
		_, _ = io.WriteString(w, string(report.DrawingCSS)) // A write fails only if the browser has disconnected.
	})
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) { http.ServeFileFS(w, r, web, "web/shell.html") })
	return blockCrossOriginAccess(mux)
}
