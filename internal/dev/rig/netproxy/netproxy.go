// Package netproxy is a loopback TCP relay for tests and the benchmark. It counts
// bytes, and can impose a rate, a delay, cuts and stalls.
package netproxy

import (
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// Direction is the way that bytes flow.
type Direction int

// The two directions, as the client sees them.
const (
	Up Direction = iota
	Down
)

// Shape describes a link. The zero value is as fast as the machine.
type Shape struct {
	// BitsPerSecond is shared by all connections, in each direction.
	BitsPerSecond int64
	RoundTrip     time.Duration
}

// Fault says what happens to a connection that has carried After bytes in one direction.
type Fault struct {
	Direction Direction
	After     int64
	// Stall keeps the connection open and silent. Otherwise it is cut.
	Stall bool
	// Times is how many connections it strikes.
	Times int
}

// Proxy relays connections to one address.
type Proxy struct {
	listener net.Listener
	target   string
	shape    Shape
	bytes    [2]atomic.Int64
	closed   chan struct{}

	mu     sync.Mutex
	free   [2]time.Time // when each direction of the link has sent all that it was given
	fault  Fault
	struck int
}

// Start listens on loopback and relays to target.
func Start(target string, shape Shape) (*Proxy, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	p := &Proxy{listener: listener, target: target, shape: shape, closed: make(chan struct{})}
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go p.relay(client)
		}
	}()
	return p, nil
}

// Address returns the HOST:PORT to connect to.
func (p *Proxy) Address() string { return p.listener.Addr().String() }

// Close stops the proxy and ends its connections.
func (p *Proxy) Close() {
	close(p.closed)
	_ = p.listener.Close()
}

// Bytes returns how many bytes have passed in a direction.
func (p *Proxy) Bytes(direction Direction) int64 { return p.bytes[direction].Load() }

// Inject sets the fault from now on.
func (p *Proxy) Inject(fault Fault) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.fault, p.struck = fault, 0
}

// Struck returns how many connections the current fault has hit.
func (p *Proxy) Struck() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.struck
}

func (p *Proxy) relay(client net.Conn) {
	defer client.Close()
	server, err := net.Dial("tcp", p.target)
	if err != nil {
		return
	}
	defer server.Close()
	time.Sleep(p.shape.RoundTrip) // The handshake.
	ended := make(chan struct{}, 2)
	go func() { p.carry(server, client, Up); ended <- struct{}{} }()
	go func() { p.carry(client, server, Down); ended <- struct{}{} }()
	select {
	case <-ended:
	case <-p.closed:
	}
}

type packet struct {
	data []byte
	due  time.Time
}

func (p *Proxy) carry(to, from net.Conn, direction Direction) {
	// About twice what a 100 Mbit/s link with a 30 ms round trip holds.
	inFlight, delivered := make(chan packet, 24), make(chan struct{})
	go func() {
		defer close(delivered)
		for packet := range inFlight {
			time.Sleep(time.Until(packet.due))
			if _, err := to.Write(packet.data); err != nil {
				_ = from.Close()
			}
		}
	}()
	defer func() { close(inFlight); <-delivered }()
	for carried, buf := int64(0), make([]byte, 32<<10); ; {
		n, err := from.Read(buf)
		n, due, fault := p.admit(direction, carried, n)
		carried += int64(n)
		inFlight <- packet{append([]byte(nil), buf[:n]...), due}
		if fault != nil && fault.Stall {
			_, _ = io.Copy(io.Discard, from)
		}
		if fault != nil || err != nil {
			return
		}
	}
}

// admit decides how many of n bytes pass, when they arrive, and whether the fault strikes.
func (p *Proxy) admit(direction Direction, carried int64, n int) (passed int, due time.Time, struck *Fault) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if fault := p.fault; p.struck < fault.Times && fault.Direction == direction && carried+int64(n) > fault.After {
		n, struck = int(max(fault.After-carried, 0)), &fault
		p.struck++
	}
	p.bytes[direction].Add(int64(n))
	if due = time.Now(); p.shape.BitsPerSecond > 0 {
		if p.free[direction].After(due) {
			due = p.free[direction]
		}
		due = due.Add(time.Duration(int64(n) * 8 * int64(time.Second) / p.shape.BitsPerSecond))
		p.free[direction] = due
	}
	return n, due.Add(p.shape.RoundTrip / 2), struck
}
