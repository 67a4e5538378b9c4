package accounting_test

import "time"

const (
	ms = time.Millisecond
	s  = time.Second
)
