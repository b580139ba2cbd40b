package accounts

import (
	"slices"
	"strings"
	"testing"
)

const (
	passwd = "root:x:0:0::/root:/bin/sh\r\nbroken\nbad:x:-1:0::/:\nubuntu:x:1000:1000::/home/ubuntu:/bin/bash\r\ndb:x:70:71::/data:/bin/sh"
	group  = "db:x:71:db\nssl:x:9:other,db\r\nnear:x:10:dba\n"
)

func TestFind(t *testing.T) {
	for _, query := range []string{"db", "70"} {
		user, found := Find(passwd, group, query)
		if !found || user.Name != "db" || user.Home != "/data" || !slices.Equal(user.Groups, []uint32{71, 9}) {
			t.Errorf("%s is %+v", query, user)
		}
	}

	for query, want := range map[string]bool{"root": true, "1234": true, "nobody": false, "4294967295": false, "": false} {
		if _, found := Find("", "", query); found != want {
			t.Errorf("with no files, %q is found: %t", query, found)
		}
	}
	if _, found := Find(passwd, group, "bad"); found {
		t.Error("a user with no valid id was found")
	}
}

func TestPersonReplacesWhoeverHasTheirID(t *testing.T) {
	person := User{Name: "ada", UID: 1000, GID: 1000, FullName: "A:\nL", Home: "/home/ada", Shell: "/bin/zsh"}
	text := person.InPasswd(passwd)
	if strings.Contains(text, "ubuntu") || !strings.HasSuffix(text, ":/data:/bin/sh\nada:x:1000:1000:A__L:/home/ada:/bin/zsh\n") {
		t.Fatal(text)
	}
}

func FuzzPersonIsFound(f *testing.F) {
	f.Add(passwd, group)
	f.Fuzz(func(t *testing.T, passwd, group string) {
		Find(passwd, group, "db")
		person := User{Name: "ada", Group: "ada", UID: 1000, GID: 1000, Home: "/home/ada"}
		if _, found := FindGroup(person.InGroup(group), "1000"); !found {
			t.Fatal("the person's group is missing")
		}
		if text := person.InPasswd(passwd); !strings.HasSuffix("\n"+text, "\nada:x:1000:1000::/home/ada:\n") {
			t.Fatal(text)
		}
	})
}
