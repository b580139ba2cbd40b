package sensitive

import (
	"strings"
	"testing"
)

func TestFilesAreJudgedByNameAndFirstLine(t *testing.T) {
	key := "-----BEGIN OPENSSH " + "PRIVATE KEY-----\n"
	for _, c := range []struct {
		name, content string
		want          Kind
	}{
		{"/root/.ssh/id_ed25519", "", Keys},
		{"/root/.ssh/id_ed25519.pub", "ssh-ed25519 AAAA", ""},
		{"/srv/deploy", key, Keys},
		{"/tmp/deploy", "a comment\n" + key, Keys},
		{"/etc/ssl/certs/ca.pem", "-----BEGIN CERTIFICATE-----\nPRIVATE KEY", ""},
		{"/usr/share/doc/tool/example.key", key, ""},
		{"/home/ada/.aws/credentials", "", Logins},
		{"/srv/not.netrc", "", ""},
		{"/home/ada/.bash_history", "", Histories},
		{"/srv/order_history", "", ""},
		{"/var/tmp/build.log", "", Temporary},
		{"/tmpl/index.html", "", ""},
	} {
		if got := kindOf(c.name, strings.NewReader(c.content)); got != c.want {
			t.Errorf("%s is %q, not %q", c.name, got, c.want)
		}
	}
}
