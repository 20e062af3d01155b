package cluster

import (
	"math/rand/v2"
	"net"
	"strconv"
	"sync"
)

// These ports are below the range from which Linux and macOS give one to an outgoing connection, or to a
// listener on port 0. One from that range could be taken before its caller listens on it.
const firstPort, blocks, blockSize = 10000, 200, 100

// A process takes a block of ports by listening on its first for as long as it runs, so tests in parallel never get the same port.
var ports struct {
	sync.Mutex
	held       []net.Listener
	next, left int
}

// FreeAddress returns a loopback address on which nothing listens, and another one each time.
func FreeAddress() string {
	ports.Lock()
	defer ports.Unlock()
	for range blocks * blockSize {
		if ports.left == 0 {
			takeBlock(firstPort + blockSize*rand.IntN(blocks))
			continue
		}
		ports.next, ports.left = ports.next+1, ports.left-1
		if listener, err := net.Listen("tcp", loopback(ports.next)); err == nil && listener.Close() == nil {
			return loopback(ports.next)
		}
	}
	panic("no port is free on loopback")
}

func takeBlock(first int) {
	if listener, err := net.Listen("tcp", loopback(first)); err == nil {
		ports.held, ports.next, ports.left = append(ports.held, listener), first, blockSize-1
	}
}

func loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }
