package cli

import (
	"sync"
	"time"

	"github.com/duopool/duopool/internal/view/report"
)

// liveLine is a line at the foot of the terminal that is kept up to date.
type liveLine struct {
	terminal report.Terminal
	mu       sync.Mutex
	shown    bool
	done     chan struct{}
	drawing  sync.WaitGroup
}

// showLive redraws a status line on stderr a few times a second, until stop is called. It draws nothing if stderr is not a
// terminal.
func (a *app) showLive(content func() string) *liveLine {
	l := &liveLine{terminal: terminal(a.stderr), done: make(chan struct{})}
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
				l.terminal.Transient(content())
				l.shown = true
				l.mu.Unlock()
			}
		}
	})
	return l
}

// above clears the status line and calls write, so that write's output appears above the line.
func (l *liveLine) above(write func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.shown {
		l.terminal.Transient("")
		l.shown = false
	}
	write()
}

func (l *liveLine) stop() {
	close(l.done)
	l.drawing.Wait()
	l.above(func() {})
}
