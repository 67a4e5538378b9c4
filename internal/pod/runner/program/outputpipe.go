package program

import (
	"errors"
	"os"
	"sync"
	"syscall"
)

// outputPipe passes on what one process after another writes to it.
type outputPipe struct {
	writer *os.File
	reader syscall.RawConn
	to     func([]byte)

	// mu is held from each read until its bytes have been passed on.
	mu     sync.Mutex
	buffer []byte
}

func newOutputPipe(to func([]byte)) (*outputPipe, error) {
	reader, writer, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	p := &outputPipe{writer: writer, to: to, buffer: make([]byte, 64<<10)}
	if p.reader, err = reader.SyscallConn(); err != nil {
		return nil, err
	}
	go func() {
		// The pipe is read for as long as the runner runs.
		_ = p.reader.Read(func(fd uintptr) (done bool) {
			for p.copyOnce(fd) {
				continue
			}
			return false
		})
	}()
	return p, nil
}

func (p *outputPipe) copyOnce(fd uintptr) (mayHaveMore bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	n, err := syscall.Read(int(fd), p.buffer)
	if n > 0 {
		p.to(p.buffer[:n])
	}
	return n > 0 || errors.Is(err, syscall.EINTR)
}

// drain returns once all that has been written so far has been passed on.
func (p *outputPipe) drain() {
	const mostInPipe = 1 << 20
	_ = p.reader.Control(func(fd uintptr) { // The pipe is never closed.
		for copied := 0; copied <= mostInPipe && p.copyOnce(fd); {
			copied += len(p.buffer)
		}
	})
}
