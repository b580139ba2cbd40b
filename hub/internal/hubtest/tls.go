package hubtest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"net/http"
	"path/filepath"
	"testing"
	"time"

	"karapace.org/karapace/internal/dev/rig"
)

// Authority is a private certificate authority, and a certificate from it for 127.0.0.1.
type Authority struct {
	// CA, Certificate and Key are the paths of PEM files.
	CA, Certificate, Key string
	// HTTP trusts this authority alone.
	HTTP *http.Client
}

// NewAuthority makes the keys and writes the files.
func NewAuthority(t testing.TB) Authority {
	t.Helper()

	root, rootKey := issue(t, nil, nil, &x509.Certificate{
		Subject:               pkix.Name{CommonName: "Team authority"},
		IsCA:                  true,
		BasicConstraintsValid: true,
		KeyUsage:              x509.KeyUsageCertSign,
	})
	leaf, leafKey := issue(t, root, rootKey, &x509.Certificate{
		Subject:     pkix.Name{CommonName: "Hub"},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	})

	key, err := x509.MarshalPKCS8PrivateKey(leafKey)
	rig.Check(t, err)
	encode := func(kind string, data []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: data}))
	}
	dir := rig.WriteTree(t,
		"ca.pem", encode("CERTIFICATE", root.Raw),
		"hub.pem", encode("CERTIFICATE", leaf.Raw),
		"key.pem", encode("PRIVATE KEY", key))

	roots := x509.NewCertPool()
	roots.AddCert(root)
	return Authority{
		CA:          filepath.Join(dir, "ca.pem"),
		Certificate: filepath.Join(dir, "hub.pem"),
		Key:         filepath.Join(dir, "key.pem"),
		HTTP:        &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}}},
	}
}

// issue signs a certificate for a new key: with that key itself, if there is no parent.
func issue(t testing.TB, parent *x509.Certificate, parentKey *ecdsa.PrivateKey, template *x509.Certificate,
) (*x509.Certificate, *ecdsa.PrivateKey) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	rig.Check(t, err)
	if parent == nil {
		parent, parentKey = template, key
	}

	template.NotBefore = time.Now().Add(-time.Hour)
	template.NotAfter = time.Now().Add(24 * time.Hour)
	data, err := x509.CreateCertificate(rand.Reader, template, parent, &key.PublicKey, parentKey)
	rig.Check(t, err)

	certificate, err := x509.ParseCertificate(data)
	rig.Check(t, err)
	return certificate, key
}
