package keeper

import (
	"os"
	"slices"

	"karapace.org/karapace/internal/sandbox/internal/channel"
	"karapace.org/karapace/internal/sandbox/internal/porter"
	"karapace.org/karapace/store/panics"
)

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
	k.porter = &conn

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
	login, conn := v.login, k.porter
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

	if conn != nil {
		k.toPorter.Lock()
		defer k.toPorter.Unlock()
		_ = channel.Send(*conn, login, channel.Named{porter.Caller: file}) // The caller says that nobody answers.
	}
}
