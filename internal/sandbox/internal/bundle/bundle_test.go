package bundle

import (
	"encoding/pem"
	"strings"
	"testing"
)

func block(kind string, filler byte) string {
	der := append([]byte{0x30, 100}, strings.Repeat(string(filler), 100)...)
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}

func TestAdditionsAreTheWholeCertificatesThatAreMissing(t *testing.T) {
	known, added := block("CERTIFICATE", 'a'), block("CERTIFICATE", 'b')
	cutShort := block("CERTIFICATE", 'c')[:len(begin)+1+64] + "\n" + end + "\n"
	host := "# comment\n" + known + block("PRIVATE KEY", 'd') + cutShort +
		strings.ReplaceAll(added, "\n", "\r\n") + added

	if got := Additions(known, host); got != added {
		t.Fatal(got)
	}
}
