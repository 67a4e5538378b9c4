package cli

import (
	"sync"
	"time"

	"github.com/duopool/duopool/internal/view/report"
)

// statusLine is a line at the foot of the terminal that is kept up to date.
type statusLine struct {
	terminal report.Terminal
	mu       sync.Mutex
	shown    bool
	done     chan struct{}
	drawing  sync.WaitGroup
}

// startStatusLine redraws a status line on stderr a few times a second, until stop is called. It draws nothing if stderr is not a
// terminal.
func (a *app) startStatusLine(content func() string) *statusLine {
	l := &statusLine{terminal: newTerminal(a.stderr), done: make(chan struct{})}
	if !isTerminal(a.stderr) {
		return l
	}
	l.drawing.Go(func() {
		for ticks := time.Tick(250 * time.Millisecond); ; {
			select {
			case <-l.done:
				return
			case <-ticks:
				l.mu.Lock()
				l.terminal.PrintTransientLine(content())
				l.shown = true
				l.mu.Unlock()
			}
		}
	})
	return l
}

// printAbove clears the status line and calls write, so that write's output appears above the line.
func (l *statusLine) printAbove(write func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.shown {
		l.terminal.PrintTransientLine("")
		l.shown = false
	}
	write()
}

func (l *statusLine) stop() {
	close(l.done)
	l.drawing.Wait()
	l.printAbove(func() {})
}
