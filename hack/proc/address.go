package proc

import "net"

// FreeAddress returns a loopback address on which nothing listens just now, for a child to listen on.
func FreeAddress() string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		panic(err)
	}
	defer listener.Close()
	return listener.Addr().String()
}
