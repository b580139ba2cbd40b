<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<node>
  <!--
      org.karapace.Store1.Builds:
      @short_description: Environments from manifests

      Builds an environment from a project's karapace.toml, and lists what an environment has installed.
  -->
  <interface name="org.karapace.Store1.Builds">
    <!--
        Build:
        @folder: The project's folder. The build reads nothing outside it, and writes karapace.lock in it.
        @file: The manifest's name in that folder, or "" for karapace.toml.
        @output: Gets what the steps print, and is closed before the job ends. The build waits for a slow reader.
        @options: "name" (s), "locked" (b), "update" (b), "offline" (b), "no-cache" (b), "plain-http" (b),
          "allow-stranding" (b), "allow-network" (b),
          "without" (as), "secrets" (aa{sv}, each with "name" (s) and "content" (ay)), those of every job,
          and those for reaching a remote apart from "remote".
        @job: A job of the kind "build".

        Makes the environment that a manifest describes, moves the name to it, and carries the user's changes over.
        A mistake in the manifest or the lock fails the call itself. The system daemon refuses it.
    -->
    <method name="Build">
      <arg name="folder" type="h" direction="in"/>
      <arg name="file" type="s" direction="in"/>
      <arg name="output" type="h" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In3" value="QVariantMap"/>
    </method>
    <!--
        BuildOnImage:
        @folder: As for Build.
        @file: The manifest's name, or with "no-manifest" the path of the Dockerfile or devcontainer.json.
        @image: The base, as podman or docker saves it. It may be a pipe.
        @output: As for Build.
        @options: "image-id" (s), "no-manifest" (b), and those of Build.
        @job: A job of the kind "build".

        Is Build for a base that the caller has built from a Dockerfile or a devcontainer.json.
    -->
    <method name="BuildOnImage">
      <arg name="folder" type="h" direction="in"/>
      <arg name="file" type="s" direction="in"/>
      <arg name="image" type="h" direction="in"/>
      <arg name="output" type="h" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In4" value="QVariantMap"/>
    </method>
    <!--
        BuiltFrom:
        @folder: A project's folder, or one below it.
        @name: The environment's name.

        Finds the environment of a project. It fails with NotFound if there is none. The system daemon refuses it.
    -->
    <method name="BuiltFrom">
      <arg name="folder" type="h" direction="in"/>
      <arg name="name" type="s" direction="out"/>
    </method>
    <!--
        Outdated:
        @folder: The caller's working folder.
        @env: The environment that the caller is about to enter.
        @advice: One line for the user, or "".

        Tells whether the project's manifest or lock has changed since it last agreed with the environment.
        For a version that was not built here, the first call notes them as they are. The system daemon refuses it.
    -->
    <method name="Outdated">
      <arg name="folder" type="h" direction="in"/>
      <arg name="env" type="s" direction="in"/>
      <arg name="advice" type="s" direction="out"/>
    </method>
    <!--
        Packages:
        @env: A name, an id or a unique prefix of an id.
        @options: Those of every job.
        @job: A job of the kind "packages", whose result has the list as "packages".

        Lists the packages that are installed in an environment, with its uncommitted changes.
    -->
    <method name="Packages">
      <arg name="env" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In1" value="QVariantMap"/>
    </method>
  </interface>
</node>
