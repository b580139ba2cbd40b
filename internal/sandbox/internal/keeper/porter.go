package keeper

import (
	"os"
	"slices"
	"sync"

	"karapace.org/karapace/internal/sandbox/internal/channel"
	"karapace.org/karapace/internal/sandbox/internal/porter"
	"karapace.org/karapace/store/panics"
)

// porterLine is the connection to the porter.
type porterLine struct {
	conn    channel.Channel
	writing sync.Mutex
	isAwake bool
}

func (p *porterLine) send(login porter.Login, caller *os.File) {
	p.writing.Lock()
	defer p.writing.Unlock()

	// After a failure, the caller says that nobody answers.
	if !p.isAwake {
		_, _ = p.conn.Write([]byte(porter.Wake))
		p.isAwake = true
	}
	_ = channel.Send(p.conn, login, channel.Named{porter.Caller: caller})
}

// adoptPorter keeps the connection of one that a client has started, unless another came first. The caller holds k.mu.
func (k *keeper) adoptPorter(file *os.File) {
	if file == nil || k.porter != nil {
		_ = file.Close()
		return
	}

	conn, err := channel.FromFile(file)
	if err != nil {
		return
	}
	k.porter = &porterLine{conn: conn}

	// It never writes, so this waits for its death. The next `enter` then starts another.
	panics.Go(func() {
		defer conn.Close()
		_, _ = conn.Read(make([]byte, 1))

		k.mu.Lock()
		defer k.mu.Unlock()
		k.porter = nil
	})
}

// callPorter hands a caller's connection over. Once the view's own client has left, the variables are
// those of the latest, so that a browser opens on the display at which the user now is.
func (v *view) callPorter(caller channel.Channel) {
	defer caller.Close()

	k := v.keeper
	k.mu.Lock()
	login, line := v.login, k.porter
	if v.abandoned {
		latest := v.compartment.commons.login
		login.Env, login.Writable = latest.Env, slices.Concat(login.Writable, latest.Writable)
	}
	k.mu.Unlock()

	file, err := caller.File()
	if err != nil {
		return
	}
	defer file.Close()

	if line != nil {
		line.send(login, file)
	}
}
