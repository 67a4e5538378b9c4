package cli

import (
	"cmp"
	"errors"
	"fmt"
	"html"
	"io"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"github.com/pkg/browser"
	"github.com/spf13/cobra"

	"github.com/duopool/duopool/apis/v1alpha1"
	"github.com/duopool/duopool/internal/view/ui"
)

// defaultPort is fixed, so that a link that one user shares also opens in a colleague's own copy of the UI.
const defaultPort = 8470

func (a *app) uiCommand() *cobra.Command {
	var port uint16
	var noBrowser bool
	cmd := &cobra.Command{
		Use:   "ui [NAME | LINK]",
		Short: "Show runs, templates, pools and savings in the browser",
		Long: `Show runs, templates, pools and savings in the browser, until Ctrl-C.

It acts with your kubeconfig, and listens on loopback. The address that it prints has a secret in it, without which
nobody can use it. It opens at the run NAME, or at a LINK that somebody has shared.`,
		Example:           a.formatExamples("ui", "ui photos -n research", "ui --no-browser --port 9000"),
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: a.completeWorkflowOrTaskName,
		RunE: func(cmd *cobra.Command, args []string) error {
			c, err := a.connect()
			if err != nil {
				return err
			}
			first, err := initialPagePath(c.namespace, cmp.Or(args...))
			if err != nil {
				return err
			}
			kubeconfig, _ := a.kube.kubeconfigLoader().RawConfig() // The error is ignored, because a pod has no kubeconfig.
			opts := ui.Options{
				Client: c.Client, Namespace: c.namespace, OnlyNamespace: c.namespaceGiven, Command: a.suggestedCommand,
				Cluster: cmp.Or(a.kube.overrides.CurrentContext, kubeconfig.CurrentContext, "this cluster"),
			}
			server, err := ui.Listen(cmd.Context(), strconv.Itoa(int(port)), opts)
			if errors.Is(err, syscall.EADDRINUSE) && !cmd.Flags().Changed("port") {
				server, err = ui.Listen(cmd.Context(), "0", opts)
			}
			if err != nil {
				return fmt.Errorf("%w; give another --port, or 0 for any", err)
			}
			go server.PreloadRunForPage(cmd.Context(), first)
			fmt.Fprintln(a.stdout, server.PageURLWithToken(first))
			a.printToStderr("Keep that address to yourself: it acts with your rights. Ctrl-C stops the UI.")
			if !noBrowser {
				defer a.openBrowser(server.PageURLWithToken(first))()
			}
			return server.Serve(cmd.Context())
		},
	}
	cmd.Flags().Uint16Var(&port, "port", defaultPort, "the `port` to listen on; if the default is taken, any free one")
	cmd.Flags().BoolVar(&noBrowser, "no-browser", false, "only print the address")
	return cmd
}

// initialPagePath returns the path and query of the page that the UI opens first. arg is empty, a Workflow's name, or a shared link.
func initialPagePath(namespace, arg string) (string, error) {
	switch {
	case arg == "":
		return "/", nil
	case !strings.Contains(arg, "://"):
		name, err := parseNameOfKind(arg, v1alpha1.WorkflowKind)
		return "/runs/" + url.PathEscape(namespace) + "/" + url.PathEscape(name), err
	}
	link, err := url.Parse(arg)
	if err != nil || link.Scheme != "http" || link.Host == "" {
		return "", usageErrorf("%q is no link of the UI's, such as http://127.0.0.1:%d/runs", arg, defaultPort)
	}
	return (&url.URL{Path: path.Clean("/" + link.Path), RawQuery: link.Query().Encode()}).RequestURI(), nil
}

// openBrowser opens an address in the browser, through a redirect file that only this user can read. The address contains the
// UI's secret token, and any user of the machine could read it if it were on the browser's command line.
func (a *app) openBrowser(address string) (removeFile func()) {
	dir, err := os.MkdirTemp("", "duopool-ui-")
	file := filepath.Join(dir, "open.html")
	if err == nil {
		err = os.WriteFile(file, fmt.Appendf(nil, `<!doctype html><meta http-equiv="refresh" content="0; url=%s"><a href="%[1]s">Duopool</a>`, html.EscapeString(address)), 0o600)
	}
	go func() {
		browser.Stdout, browser.Stderr = io.Discard, io.Discard
		if err != nil || browser.OpenFile(file) != nil {
			a.printToStderr("Found no browser to open, so open the address yourself.")
		}
	}()
	// A failed removal is harmless: the file is in the temporary folder, and its token stops working when the UI exits.
	return func() { _ = os.RemoveAll(dir) }
}
