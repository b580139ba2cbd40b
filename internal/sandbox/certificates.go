package sandbox

import (
	"fmt"
	"os"
	"slices"

	"karapace.org/karapace/internal/sandbox/internal/accounts"
	"karapace.org/karapace/internal/sandbox/internal/bundle"
	"karapace.org/karapace/internal/sandbox/internal/session"
)

const (
	aptTrust     = OwnDir + "/apt.conf"
	nodeTrust    = OwnDir + "/node.pem"
	dnfSettings  = "/etc/dnf/libdnf5.conf.d"
	hashedFolder = "/etc/ssl/certs"
)

// mountCertificates has programs trust the host's authorities beside the environment's.
//
// A mount on the environment's bundle would serve them all, but root must be able to replace that file. So
// only a person's own view has such a mount. Root is told of another file, which the keeper keeps up to date.
func (l *launcher) mountCertificates(v *view, s sources) (err error) {
	if l.NoNetwork || !slices.ContainsFunc(s.authorities, func(text string) bool { return text != "" }) {
		return nil
	}

	own := bundle.Own(accounts.ReadPath)
	l.certificates = bundle.Additions(own, s.authorities...)
	added := bundle.Common(s.ownAuthorities, s.authorities)
	if err := v.place(aptTrust, []byte(`Acquire::https::CaInfo "`+bundle.Path+"\";\n"), 0o644); err != nil {
		return err
	}
	if l.made[session.Bundle], err = os.OpenFile(bundle.Path, os.O_RDWR|os.O_CREATE, 0o644); err != nil {
		return err
	}
	if err := bundle.Write(l.made[session.Bundle], own, l.certificates); err != nil {
		return err
	}

	l.setDefault("SSL_CERT_FILE", bundle.Path)
	l.setDefault("REQUESTS_CA_BUNDLE", bundle.Path)
	l.setDefault("APT_CONFIG", aptTrust)
	if l.Person == nil || l.Person.UID == 0 || own == "" {
		l.setDefault(bundle.GitVariable, bundle.Path)
	}

	if l.certificates != "" && added != "" {
		v.redirectLibcurl()
		v.addToHashedFolder(bundle.Additions(own, added))
	}

	return l.tellNode(v, added)
}

// coverBundles is for a person's own view, once root's has been parted from it.
func (l *launcher) coverBundles() {
	if l.certificates == "" || l.Person.UID == 0 {
		return
	}

	for _, name := range bundle.Usual {
		if _, err := os.Stat(name); err == nil && !isSameFile(name, bundle.Path) {
			_ = overlayFile(bundle.Path, name) // The variables serve most programs without it.
		}
	}
}

// tellNode names only what Node.js may lack, since it has a bundle of its own and reads this file at every start.
func (l *launcher) tellNode(v *view, added string) error {
	extra := l.certificates + bundle.Additions(l.certificates, added)
	if extra == "" {
		return nil
	}
	l.setDefault("NODE_EXTRA_CA_CERTS", nodeTrust)

	return v.place(nodeTrust, []byte(extra), 0o644)
}

// setDefault leaves a variable that the user or the environment has set.
func (l *launcher) setDefault(name, value string) {
	if _, isSet := l.variables[name]; !isSet {
		l.variables[name] = value
	}
}

// redirectLibcurl serves dnf and pacman, which read no variable. Their distributions reach the bundle through a
// link, so a mount on that leaves the bundle free to be replaced. Only the link's own package cannot be upgraded.
func (v *view) redirectLibcurl() {
	// dnf 5 reads that folder, although not every build of it has one.
	if _, err := os.Stat("/usr/bin/dnf5"); err == nil {
		_ = v.place(dnfSettings+"/00-karapace.conf", []byte("[main]\nsslcacert="+bundle.Path+"\n"), 0o644)
		return
	}

	for _, name := range []string{"/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt"} {
		if _, err := os.Readlink(name); err == nil {
			_ = overlayFile(bundle.Path, name)
		}
	}
}

// addToHashedFolder serves zypper, which reads no variable and no bundle, but that folder.
func (v *view) addToHashedFolder(certificates string) {
	if _, err := os.Stat("/usr/bin/zypper"); err != nil || !isDir(hashedFolder) {
		return
	}

	for _, certificate := range bundle.Hash(certificates) {
		for i := 0; ; i++ {
			// An empty file is the mount point of another command's.
			name := fmt.Sprintf("%s/%s.%d", hashedFolder, certificate.Hash, i)
			if accounts.ReadPath(name) == "" {
				_ = v.place(name, certificate.PEM, 0o644)
				break
			}
		}
	}
}
