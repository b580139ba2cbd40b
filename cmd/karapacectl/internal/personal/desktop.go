package personal

import (
	"cmp"
	"os"
	"path/filepath"
	"strings"

	"karapace.org/karapace/internal/sandbox"
)

// inRuntimeDir is the host's path of a socket that is named relative to XDG_RUNTIME_DIR, or "".
func inRuntimeDir(name string) string {
	if filepath.IsAbs(name) {
		return name
	}
	if dir := os.Getenv("XDG_RUNTIME_DIR"); dir != "" {
		return filepath.Join(dir, name)
	}

	return ""
}

// desktopVariables give a window its focus, its scale, its cursor and its input method.
var desktopVariables = []string{
	"XDG_CURRENT_DESKTOP", "XDG_SESSION_TYPE", "XDG_ACTIVATION_TOKEN", "DESKTOP_STARTUP_ID", "XMODIFIERS",
	"XCURSOR_SIZE", "XCURSOR_THEME", "GDK_SCALE", "GDK_DPI_SCALE", "GTK_THEME", "QT_SCALE_FACTOR",
	"QT_SCREEN_SCALE_FACTORS", "QT_AUTO_SCREEN_SCALE_FACTOR", "_JAVA_AWT_WM_NONREPARENTING",
}

func (s *setup) addX11() {
	if !s.choices.Has(X11) {
		s.Hidden = append(s.Hidden, sandbox.DisplayDir, sandbox.AuthorityFile())
		return
	}

	name := os.Getenv("DISPLAY")
	if name == "" {
		return
	}
	s.reaches("your X11 display with its keyboard and other windows")
	s.pass(desktopVariables...)

	// One that is not local, as under `ssh -X`, is reached over the network.
	s.Display = sandbox.FindDisplay(name)
	if s.Display == nil {
		const authority = sandbox.OwnDir + "/Xauthority"
		s.set("DISPLAY", name)
		if s.shareReadOnly(X11, sandbox.AuthorityFile(), authority) {
			s.set("XAUTHORITY", authority)
		}
	}
}

func (s *setup) addWayland() {
	host := inRuntimeDir(cmp.Or(os.Getenv("WAYLAND_DISPLAY"), "wayland-0"))
	name := filepath.Base(host)
	if s.shareSocket(Wayland, "wayland", host, name) != "" {
		s.set("WAYLAND_DISPLAY", name)
		s.pass(desktopVariables...)
		s.reaches("your Wayland display")
	}
}

func (s *setup) addSound() {
	const what, pulse = "sound and the microphone", "pulse/native"

	server := strings.TrimPrefix(os.Getenv("PULSE_SERVER"), "unix:")
	if server != "" && !filepath.IsAbs(server) && s.choices.Has(Sound) {
		s.pass("PULSE_SERVER")
		s.reaches(what)
	} else if inside := s.shareSocket(Sound, "pulse", inRuntimeDir(cmp.Or(server, pulse)), pulse); inside != "" {
		s.set("PULSE_SERVER", "unix:"+inside)
		s.reaches(what)
	}

	host := inRuntimeDir(cmp.Or(os.Getenv("PIPEWIRE_REMOTE"), "pipewire-0"))
	if inside := s.shareSocket(Sound, "pipewire", host, "pipewire-0"); inside != "" {
		s.set("PIPEWIRE_REMOTE", inside)
		s.reaches(what)
	}

	if s.share(Sound, "/dev/snd", "/dev/snd") {
		s.reaches(what)
	}
}

func (s *setup) addGPU() {
	nvidia, _ := filepath.Glob("/dev/nvidia*") // The pattern is sound.
	found := false
	for _, device := range append([]string{"/dev/dri", "/dev/kfd", "/dev/dxg"}, nvidia...) {
		found = s.share(GPU, device, device) || found
	}

	// A driver learns from /sys what kind of device it has.
	if found {
		s.shareReadOnly(GPU, "/sys", "/sys")
		s.reaches("the GPU")
	}
}
