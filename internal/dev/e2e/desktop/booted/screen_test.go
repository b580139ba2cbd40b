package booted

import (
	"bytes"
	"encoding/binary"
	"image"
	"image/color"
	"image/png"
	"os"
	"path/filepath"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

// screen is a machine on which a real desktop shell runs, for the user writer.
type screen struct {
	machine
	// screenshots is the folder for them, and the start of their names.
	screenshots string
}

const onScreen = "export DISPLAY=:7 DBUS_SESSION_BUS_ADDRESS=unix:path=$XDG_RUNTIME_DIR/bus\n"

// shellTree is a script that starts the folder "tree" with a shell, and a menu entry whose program is missing.
const shellTree = `mkdir -p tree/bin tree/usr/share/applications
	cp /tmp/busybox tree/bin; for tool in sh sleep cat; do ln -s busybox tree/bin/$tool; done
	printf '[Desktop Entry]\nName=Broken\nExec=absent\n' >tree/usr/share/applications/broken.desktop
`

// startShell boots a machine with the package and two versions of "dev", and runs a script that starts a shell.
// system is where desktops.sh has put that shell, below its folder.
func startShell(t *testing.T, system, script string) screen {
	desktops := os.Getenv("KARAPACE_TEST_DESKTOPS")
	if desktops == "" {
		t.Skip("`make test-desktops` runs this")
	}
	s := screen{bootWith(t, filepath.Join(desktops, system)), filepath.Join(desktops, "screenshots") + "/"}

	busybox, err := os.ReadFile(rig.Require(t, "busybox"))
	rig.Check(t, err)
	rig.Check(t, os.WriteFile("/proc/"+s.pid+"/root/tmp/busybox", busybox, 0o755))

	s.run(root, "dpkg -i /media/shared/karapace_*.deb; mkdir -p -m 1777 /tmp/.X11-unix; systemctl start systemd-logind")
	s.logIn(writer)
	s.run(writer, shellTree+versions+`
		mkdir big; head -c 40M /dev/urandom >big/data; lead import big toolchain; lead push toolchain
		systemd-run --user -q -u screen Xvfb :7 -screen 0 1280x800x24 -nolisten tcp`)
	s.eventually(writer, onScreen+"xdotool getmouselocation")
	s.run(writer, onScreen+"export LIBGL_ALWAYS_SOFTWARE=1 XDG_SESSION_TYPE=x11 NO_AT_BRIDGE=1\n"+script)
	return s
}

// look waits for the shell to draw, and keeps a screenshot.
func (s screen) look(name string) {
	s.t.Helper()
	dump := s.try(writer, onScreen+"sleep 2; xwd -root -silent").Expect(0).Stdout

	var picture bytes.Buffer
	rig.Check(s.t, png.Encode(&picture, decodeDump([]byte(dump))))
	rig.Check(s.t, os.MkdirAll(filepath.Dir(s.screenshots), 0o755))
	rig.Check(s.t, os.WriteFile(s.screenshots+name+".png", picture.Bytes(), 0o644))
}

// decodeDump reads what xwd writes for Xvfb: a header, and at the end four bytes for each pixel, blue first.
func decodeDump(dump []byte) image.Image {
	width, height := int(binary.BigEndian.Uint32(dump[16:])), int(binary.BigEndian.Uint32(dump[20:]))
	pixels := dump[len(dump)-4*width*height:]

	picture := image.NewRGBA(image.Rect(0, 0, width, height))
	for i := range width * height {
		picture.SetRGBA(i%width, i/width, color.RGBA{R: pixels[4*i+2], G: pixels[4*i+1], B: pixels[4*i], A: 255})
	}
	return picture
}

// click takes "X Y". Some buttons appear only once the pointer is over them.
func (s screen) click(place string) {
	s.t.Helper()
	s.run(writer, onScreen+"xdotool mousemove "+place+" sleep 1 click 1")
}

func (s screen) startPull() string {
	s.t.Helper()
	return s.run(writer, "karapacectl gc >/dev/null; karapacectl pull toolchain --detach --limit-rate 200k")
}

func (s screen) expectCancelled(job string) {
	s.t.Helper()
	s.eventually(writer, "karapacectl jobs | grep '"+job+".*cancelled'")
}

func (s screen) offerUpdate() {
	s.t.Helper()
	s.run(writer, "systemctl --user restart karapace-update")
	s.eventually(writer, "karapacectl jobs | grep 'update-check.*succeeded'")
}

// publish has the lead push a version of "dev" whose /etc/version holds a word.
func (s screen) publish(word string) {
	s.t.Helper()
	s.run(writer, "echo "+word+" >tree/etc/version; karapacectl --store lead import tree dev; karapacectl --store lead push dev")
}

func (s screen) expectVersion(word string) {
	s.t.Helper()
	s.eventually(writer, isUpdated+" | grep "+word)
}

// liveInDev leaves a program running in "dev".
func (s screen) liveInDev() {
	s.t.Helper()
	s.run(writer, "systemd-run --user -q karapacectl enter dev -- sleep 3600")
	s.expectState("Running")
}

func (s screen) expectState(state string) {
	s.t.Helper()
	s.eventually(writer, "karapacectl list | grep '^dev .*"+state+"'")
}
