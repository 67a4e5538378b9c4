// Package ui is the web UI: a server for one user, with that user's rights in the cluster.
//
// The browser gets an empty shell, and asks for its page under /live. The server draws that page from
// watches, and sends it again whenever it changes. So all drawing is in Go, where `status` and the HTML
// page share it, and html/template keeps users' words text.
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

// Options say what to show.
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
	// token is what a browser must know to read anything or to act.
	token   string
	mirrors mirrors
	runs    runCache
}

// Listen takes a port on loopback. 0 is any free one.
func Listen(ctx context.Context, port string, opts Options) (*Server, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", net.JoinHostPort("127.0.0.1", port))
	return &Server{opts: opts, listener: listener, token: rand.Text(), mirrors: mirrors{ctx: ctx, client: opts.Client}}, err
}

// Address returns the one that opens a page. It holds the token, in the part that no request carries.
func (s *Server) Address(page string) string {
	return "http://" + s.listener.Addr().String() + page + "#token=" + s.token
}

// Serve returns when ctx ends.
func (s *Server) Serve(ctx context.Context) error {
	server := &http.Server{Handler: s.handler(), ReadHeaderTimeout: 10 * time.Second, BaseContext: func(net.Listener) context.Context { return ctx }}
	served := make(chan error, 1)
	go func() { served <- server.Serve(s.listener) }()
	select {
	case err := <-served:
		return err
	case <-ctx.Done():
	}
	// A request may have a pod to delete.
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	if err := server.Shutdown(grace); !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return server.Close()
}

func (s *Server) handler() http.Handler {
	private := http.NewServeMux()
	// People share these paths, so they may only be added to.
	for path, draw := range map[string]func(*visit) (page, error){
		"/{$}":                          (*visit).runList,
		"/runs":                         (*visit).runList,
		"/runs/{namespace}/{name}":      (*visit).run,
		"/templates":                    (*visit).templateList,
		"/templates/{namespace}/{name}": (*visit).templateForm,
		"/schedules/{namespace}/{name}": (*visit).scheduleForm,
		"/pools":                        (*visit).pools,
		"/savings":                      (*visit).savings,
		"/":                             func(*visit) (page, error) { return page{}, errors.New("there is no such page") },
	} {
		private.Handle("GET /live/page"+path, s.stream(draw))
	}
	private.HandleFunc("GET /live/log/{namespace}/{name}", s.streamLog)
	private.Handle("POST /live/runs/{namespace}/{name}/{control}", act(s.control))
	private.Handle("POST /live/templates/{namespace}/{name}", act(s.startTemplate))
	private.Handle("POST /live/schedules/{namespace}/{name}", act(s.startSchedule))

	mux := http.NewServeMux()
	mux.Handle("/live/", s.requireToken(private))
	mux.Handle("/web/", http.FileServerFS(web))
	mux.HandleFunc("/web/drawing.css", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/css; charset=utf-8")
		_, _ = io.WriteString(w, string(report.DrawingCSS)) // Nobody is left to tell.
	})
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) { http.ServeFileFS(w, r, web, "web/shell.html") })
	return isolate(mux)
}
