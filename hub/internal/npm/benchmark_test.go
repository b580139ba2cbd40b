package npm

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/internal/packtest"
	"karapace.org/karapace/internal/testkit"
)

func reportPeak(b *testing.B, h *hubtest.Hub) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", h.Process.Cmd.Process.Pid))
	testkit.Check(b, err)
	_, line, _ := strings.Cut(string(status), "VmHWM:")
	var kib float64
	_, err = fmt.Sscan(line, &kib)
	testkit.Check(b, err)
	b.ReportMetric(kib/1024, "hub-peak-MiB")
}

func BenchmarkPublishOf128MiB(b *testing.B) {
	h, content := hubtest.Start(b, ""), string(testkit.Noise(1, 128<<20))
	for i := 0; b.Loop(); i++ {
		b.StopTimer()
		v := fmt.Sprintf("1.0.%d", i)
		document := []byte(documentOf("p", v, packtest.Tarball("package/package.json", `{"name":"p","version":"`+v+`"}`, "package/noise", content)))
		b.StartTimer()
		h.Do("PUT", "/npm/p", document).Expect(201)
	}
	reportPeak(b, h)
}

func BenchmarkMirroredDocumentOf32MiB(b *testing.B) {
	origin := hubtest.Start(b, "")
	for i := range 128 {
		manifest := fmt.Sprintf(`{"name":"p","version":"1.0.%d","filler":"%x"}`, i, testkit.Noise(uint64(i), 128<<10))
		origin.Do("PUT", "/npm/p", packtest.Tarball("package/package.json", manifest)).Expect(201)
	}
	h := hubtest.Start(b, mirrorOf(origin.URL, "1h"))
	h.Get("/npm/p", asJSON).Expect(200)
	for b.Loop() {
		h.Get("/npm/p", asJSON).Expect(200)
	}
	reportPeak(b, h)
}
