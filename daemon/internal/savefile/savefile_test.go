package savefile_test

import (
	"bytes"
	"testing"

	"karapace.org/karapace/daemon/internal/savefile"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

func newSession(t testing.TB) *store.Session {
	st, err := store.Open(t.Context(), rig.TempDir(t))
	rig.Check(t, err)
	t.Cleanup(func() { _ = st.Close() })
	session, err := st.Begin()
	rig.Check(t, err)
	return session
}

// FuzzLoad holds that whatever loads without an error is a whole environment.
func FuzzLoad(f *testing.F) {
	session := newSession(f)
	tar, err := session.PutObject(rig.Noise(1, 2000))
	rig.Check(f, err)
	base, err := session.PutLayer(store.NewLayer(store.BaseLayer, store.LayerKey{}, tar))
	rig.Check(f, err)
	env, err := session.NewEnvironment(store.NewManifest(), base, nil, store.LayerKey{})
	rig.Check(f, err)
	env.State = store.Built
	contents, err := savefile.Gather(session, wire.Environment{Metadata: env})
	rig.Check(f, err)
	var whole bytes.Buffer
	rig.Check(f, contents.Write(&whole))
	f.Add(whole.Bytes())
	for at := 0; at < whole.Len(); at += 512 {
		flipped := bytes.Clone(whole.Bytes())
		flipped[at+20] ^= 1
		f.Add(flipped)
		f.Add(whole.Bytes()[:at])
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var target *store.Session
		file, err := savefile.NewReader(bytes.NewReader(data))
		if err == nil {
			target = newSession(t)
			err = file.Store(t.Context(), target)
		}
		if err != nil && !bytes.Equal(data, whole.Bytes()) {
			return
		}
		rig.Check(t, err)
		_, err = target.Adopt(file.Environment.Metadata, store.Claim{})
		rig.Check(t, err)
		rig.Check(t, target.VerifyObject(t.Context(), tar))
	})
}
