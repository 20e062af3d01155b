package broker

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"net"
	"strconv"
	"strings"
	"time"
)

const (
	maxNATSLine = 64 << 10
	// maxNATSMessage is the most that a NATS server can be set to allow.
	maxNATSMessage = 64 << 20
)

var errNotNATS = errors.New("the server does not keep to the NATS protocol")

// A natsDialer does the TLS handshake itself, so that it can put a natsConn above it.
type natsDialer func(address string) (net.Conn, error)

func (f natsDialer) Dial(_, address string) (net.Conn, error) { return f(address) }
func (natsDialer) SkipTLSHandshake() bool                     { return true }

// open connects to a server.
func (n *NATS) open(ctx context.Context, address string) (net.Conn, error) {
	raw, err := n.dial(ctx, address)
	if err != nil {
		return nil, err
	}
	conn := &natsConn{Conn: raw}
	if err = raw.SetReadDeadline(time.Now().Add(n.Timeout)); err == nil && n.tls != nil {
		under := &underTLS{Conn: raw, in: bufio.NewReaderSize(raw, maxNATSLine)}
		conn.Conn, err = n.secure(ctx, under, address)
		conn.line = under.greeting
	}
	conn.in = bufio.NewReaderSize(conn.Conn, maxNATSLine)
	if err == nil && conn.line == nil {
		err = conn.nextLine()
	}
	if err == nil && n.tls == nil && bytes.Contains(conn.line, []byte(`"tls_required":true`)) {
		err = errors.New("tls: the server requires it")
	}
	if err != nil {
		_ = raw.Close()
		return nil, n.note(err)
	}
	return conn, nil
}

// underTLS lets a handshake start at once, with either kind of server. One with handshake_first says nothing until it is
// over. Any other greets in plain text first, and then finds the start of the handshake waiting.
type underTLS struct {
	net.Conn
	in       *bufio.Reader
	started  bool
	greeting []byte
}

func (c *underTLS) Read(p []byte) (int, error) {
	if !c.started {
		c.started = true
		if start, _ := c.in.Peek(len("INFO")); string(start) == "INFO" {
			plain := natsConn{in: c.in}
			if err := plain.nextLine(); err != nil {
				return 0, err
			}
			c.greeting = bytes.Clone(plain.line)
		}
	}
	return c.in.Read(p)
}

// A natsConn refuses lines and messages of absurd size. The client library allocates whatever a
// server announces, so without this one tenant's server could crash the operator.
type natsConn struct {
	net.Conn
	in *bufio.Reader
	// line is what is left to pass on of the current line, and payload of the bytes after it.
	line    []byte
	payload int
	// ending says that the next line must be the empty one after a payload.
	ending bool
}

func (c *natsConn) Read(p []byte) (n int, err error) {
	// Temporary on all that has arrived spares the library a call for each line.
	for n < len(p) && err == nil && (n == 0 || c.ready()) {
		switch {
		case len(c.line) > 0:
			copied := copy(p[n:], c.line)
			n, c.line = n+copied, c.line[copied:]
		case c.payload > 0:
			var read int
			read, err = c.in.Read(p[n:min(len(p), n+c.payload)])
			n, c.payload = n+read, c.payload-read
		default:
			err = c.nextLine()
		}
	}
	return n, err
}

// ready reports whether there is more to pass on without waiting.
func (c *natsConn) ready() bool {
	buffered, _ := c.in.Peek(c.in.Buffered())
	return len(c.line) > 0 || c.payload > 0 && len(buffered) > 0 || bytes.IndexByte(buffered, '\n') >= 0
}

func (c *natsConn) nextLine() error {
	line, err := c.in.ReadSlice('\n')
	if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
		return err
	}
	content, terminated := bytes.CutSuffix(line, []byte("\r\n"))
	if !terminated || bytes.IndexByte(content, '\r') >= 0 || c.ending != (len(content) == 0) {
		return errNotNATS
	}
	// Only MSG and HMSG start with these letters, and both end in their size.
	if c.ending = len(content) > 0 && strings.IndexByte("MmHh", content[0]) >= 0; c.ending {
		size, err := strconv.ParseUint(string(content[bytes.LastIndexAny(content, " \t")+1:]), 10, 32)
		if err != nil || size > maxNATSMessage {
			return errNotNATS
		}
		c.payload = int(size)
	}
	c.line = line
	return nil
}
