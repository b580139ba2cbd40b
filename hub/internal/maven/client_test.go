package maven

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) {
	os.Exit(rig.Main(m, rig.Setup{Programs: []string{"karapace-hub"}}))
}

const (
	debianRepository = "/usr/share/maven-repo"
	deployFile       = "org.apache.maven.plugins:maven-deploy-plugin:3.0.0:deploy-file"
	copyDependencies = "org.apache.maven.plugins:maven-dependency-plugin:3.5.0:copy-dependencies"
)

// mvn runs the real Maven with an empty local repository. Its plugins come from
// Debian's folder, and the only server that it knows is the hub.
func mvn(t *testing.T, hub hubtest.Client, dir string, args ...string) (string, error) {
	rig.Require(t, "mvn")
	if _, err := os.Stat(debianRepository + "/org/apache/maven/plugins/maven-deploy-plugin/3.0.0"); err != nil {
		rig.Unavailable(t, "Debian's Maven plugins are not installed")
	}
	const policy = `<enabled>true</enabled><checksumPolicy>fail</checksumPolicy>`
	home := rig.WriteTree(t, "settings.xml", fmt.Sprintf(`<settings>
<servers><server><id>team</id><username>%s</username><password>%s</password></server></servers>
<mirrors><mirror><id>debian</id><mirrorOf>*,!team</mirrorOf><url>file://%s</url></mirror></mirrors>
<profiles><profile><id>team</id><repositories><repository><id>team</id><url>%s/maven</url>
<releases>%[5]s</releases><snapshots>%[5]s</snapshots></repository></repositories></profile></profiles>
<activeProfiles><activeProfile>team</activeProfile></activeProfiles></settings>`, hub.Name, hub.Password, debianRepository, hub.URL, policy))
	settings := filepath.Join(home, "settings.xml")
	command := exec.Command("mvn", append([]string{"-B", "-s", settings, "-gs", settings, "-Dmaven.repo.local=" + home + "/repository"}, args...)...)
	command.Dir = dir
	command.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + home, "MAVEN_OPTS=-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:-UsePerfData -Duser.home=" + home}
	out, err := command.CombinedOutput()
	return string(out), err
}

func deploy(t *testing.T, hub hubtest.Client, artifact, version, content string, more ...string) (string, error) {
	dir := rig.WriteTree(t, "main.jar", content, "extra.jar", "sources of "+content)
	return mvn(t, hub, dir, append(more, deployFile, "-DrepositoryId=team", "-Durl="+hub.URL+"/maven",
		"-DgroupId=com.example", "-DartifactId="+artifact, "-Dversion="+version, "-Dfile=main.jar")...)
}

func TestTheRealMavenDeploysAndResolvesASnapshot(t *testing.T) {
	t.Parallel()
	writer := hubtest.Start(t, "").User("writer", "pusher=maven:com.example/*")
	if out, err := deploy(t, writer, "lib", "2.0-SNAPSHOT", "build 1"); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}

	const dependencies = `<dependencies><dependency><groupId>com.example</groupId><artifactId>lib</artifactId>
		<version>2.0-SNAPSHOT</version></dependency></dependencies></project>`
	dir := rig.WriteTree(t, "pom.xml", strings.Replace(pomOf("consumer", "1"), "</project>", dependencies, 1))
	out, _ := mvn(t, writer, dir, copyDependencies, "-DoutputDirectory=out", "-Dmdep.stripVersion")

	if got, err := os.ReadFile(filepath.Join(dir, "out", "lib.jar")); string(got) != "build 1" {
		t.Errorf("got %q, %v\n%s", got, err, out)
	}
}

func TestTheRealMavenDeploysAndResolvesAlsoThroughAMirror(t *testing.T) {
	t.Parallel()
	hubtest.RequireAllClients(t)
	h := hubtest.Start(t, "")
	writer := h.User("writer", "writer=maven:com.example/*")
	succeeds := func(out string, err error) {
		t.Helper()
		if err != nil {
			t.Fatalf("%v\n%s", err, out[max(0, len(out)-4000):])
		}
	}
	succeeds(deploy(t, writer, "lib", "1.10", "release"))
	putVersion(writer, "lib", "1.9")
	if out, err := deploy(t, writer, "lib", "1.10", "other"); err == nil || !strings.Contains(out, "409") {
		t.Fatalf("a release was deployed twice: %v\n%s", err, out)
	}
	succeeds(deploy(t, writer, "app", "2.0-SNAPSHOT", "build 1", "-Dfiles=extra.jar", "-Dclassifiers=sources", "-Dtypes=jar"))
	succeeds(deploy(t, writer, "app", "2.0-SNAPSHOT", "build 2"))

	mirror := hubtest.New(t, mirrorOf(h.URL, "1h")+"username = 'writer'\npassword_file = 'secret'")
	mirror.WriteFile("secret", writer.Password)
	mirror.Start()
	const dependency = `<dependency><groupId>com.example</groupId><artifactId>%s</artifactId><version>%s</version>%s</dependency>`
	consumer := strings.Replace(pomOf("consumer", "1"), "</project>", "<dependencies>"+fmt.Sprintf(dependency, "lib", "[1,2)", "")+
		fmt.Sprintf(dependency, "app", "2.0-SNAPSHOT", "")+fmt.Sprintf(dependency, "app", "2.0-SNAPSHOT", "<classifier>sources</classifier>")+"</dependencies></project>", 1)
	for _, hub := range []hubtest.Client{writer, mirror.Client} {
		dir := rig.WriteTree(t, "pom.xml", consumer)
		succeeds(mvn(t, hub, dir, copyDependencies, "-DoutputDirectory=out", "-Dmdep.stripVersion"))
		for name, want := range map[string]string{"lib.jar": "release", "app.jar": "build 2", "app-sources.jar": "sources of build 1"} {
			if got, err := os.ReadFile(filepath.Join(dir, "out", name)); string(got) != want {
				t.Errorf("%s is %q, want %q: %v", name, got, want, err)
			}
		}
	}
}

func TestVersionsAreOrderedAsTheRealMavenOrdersThem(t *testing.T) {
	t.Parallel()
	const jar = "/usr/share/maven/lib/maven-artifact-3.x.jar"
	if _, err := os.Stat(jar); err != nil {
		rig.Unavailable(t, "Debian's Maven is not installed")
	}
	random := rand.New(rand.NewPCG(1, 2))
	parts := strings.Fields("0 0 1 1 2 10 007 99999999999999999999 . . . - - - a b m alpha Beta rc CR SNAPSHOT ga Final release sp jre _")
	versions := make([]string, 10_000)
	for i := range versions {
		versions[i] = []string{"1", "1", "1.", "1-", "0", "v"}[random.IntN(6)]
		for range random.IntN(6) {
			versions[i] += parts[random.IntN(len(parts))]
		}
	}
	out, err := exec.Command(rig.Require(t, "java"), append([]string{"-XX:-UsePerfData", "-cp", jar, "org.apache.maven.artifact.versioning.ComparableVersion"}, versions...)...).Output()
	rig.Check(t, err)
	verdicts := regexp.MustCompile(`(?m)^   (\S+) (<|==|>) (\S+)$`).FindAllStringSubmatch(string(out), -1)
	if len(verdicts) != len(versions)-1 {
		t.Fatalf("Maven compared %d pairs", len(verdicts))
	}
	for _, verdict := range verdicts {
		if got := []string{"<", "==", ">"}[1+compareVersions(verdict[1], verdict[3])]; got != verdict[2] {
			t.Errorf("Maven says%s, we say %s", verdict[0], got)
		}
	}
}
