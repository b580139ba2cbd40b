package npm

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/internal/dev/rig"
)

func reportPeak(b *testing.B, h *hubtest.Hub) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", h.Process.Cmd.Process.Pid))
	rig.Check(b, err)
	_, line, _ := strings.Cut(string(status), "VmHWM:")
	var kib float64
	_, err = fmt.Sscan(line, &kib)
	rig.Check(b, err)
	b.ReportMetric(kib/1024, "hub-peak-MiB")
}

func BenchmarkPublishOf128MiB(b *testing.B) {
	h, content := hubtest.Start(b, ""), string(rig.Noise(1, 128<<20))
	for i := 0; b.Loop(); i++ {
		b.StopTimer()
		v := fmt.Sprintf("1.0.%d", i)
		document := []byte(documentOf("p", v, rig.Tarball("package/package.json", `{"name":"p","version":"`+v+`"}`, "package/noise", content)))
		b.StartTimer()
		h.Do("PUT", "/npm/p", document).Expect(201)
	}
	reportPeak(b, h)
}

func BenchmarkMirroredDocumentOf32MiB(b *testing.B) {
	origin := hubtest.Start(b, "")
	for i := range 128 {
		manifest := fmt.Sprintf(`{"name":"p","version":"1.0.%d","filler":"%x"}`, i, rig.Noise(uint64(i), 128<<10))
		origin.Do("PUT", "/npm/p", rig.Tarball("package/package.json", manifest)).Expect(201)
	}
	h := hubtest.Start(b, mirrorOf(origin.URL, "1h"))
	h.Get("/npm/p", asJSON).Expect(200)
	for b.Loop() {
		h.Get("/npm/p", asJSON).Expect(200)
	}
	reportPeak(b, h)
}
