<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<node>
  <!--
    org.karapace.Store1.Workspace:

    An environment's own changes and snapshots, and other ways into and out of the store.
  -->
  <interface name="org.karapace.Store1.Workspace">
    <!--
      Lease:

      Returns the paths from which to mount an environment. It counts as running while the lock is open.
    -->
    <method name="Lease">
      <arg name="env" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="lock" type="h" direction="out"/>
      <arg name="lease" type="a{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In1" value="QVariantMap"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out1" value="QVariantMap"/>
    </method>
    <!--
      Settle:

      Tells the daemon that a lease has ended, so that it updates the state at once.
    -->
    <method name="Settle">
      <arg name="env_id" type="s" direction="in"/>
    </method>
    <!--
      Unpack:

      Makes an environment's tree, if it has none.
    -->
    <method name="Unpack">
      <arg name="env" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In1" value="QVariantMap"/>
    </method>
    <!--
      Diff:

      Writes an environment's uncommitted changes to dest, as lines of JSON.
    -->
    <method name="Diff">
      <arg name="env" type="s" direction="in"/>
      <arg name="dest" type="h" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In2" value="QVariantMap"/>
    </method>
    <!--
      Commit:

      Saves the changes as a snapshot, or with the option "as" as a new environment.
    -->
    <method name="Commit">
      <arg name="env" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In1" value="QVariantMap"/>
    </method>
    <!--
      Snapshots:

      Lists an environment's snapshots.
    -->
    <method name="Snapshots">
      <arg name="env" type="s" direction="in"/>
      <arg name="snapshots" type="aa{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QList&lt;QVariantMap&gt;"/>
    </method>
    <!--
      RemoveSnapshot:

      Drops one snapshot.
    -->
    <method name="RemoveSnapshot">
      <arg name="env" type="s" direction="in"/>
      <arg name="snapshot" type="s" direction="in"/>
      <arg name="removed" type="a{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QVariantMap"/>
    </method>
    <!--
      Restore:

      Replaces the changes with a snapshot, or with none for "base". The present ones become a snapshot first.
    -->
    <method name="Restore">
      <arg name="env" type="s" direction="in"/>
      <arg name="snapshot" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In2" value="QVariantMap"/>
    </method>
    <!--
      Save:

      Writes an environment to one file that keeps its id. Options: allow-uncommitted.
    -->
    <method name="Save">
      <arg name="env" type="s" direction="in"/>
      <arg name="dest" type="h" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In2" value="QVariantMap"/>
    </method>
    <!--
      Load:

      Reads a file that Save wrote.
    -->
    <method name="Load">
      <arg name="source" type="h" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In1" value="QVariantMap"/>
    </method>
    <!--
      ImportImage:

      Makes an environment from a container image in an open folder or archive.
    -->
    <method name="ImportImage">
      <arg name="source" type="h" direction="in"/>
      <arg name="name" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In2" value="QVariantMap"/>
    </method>
    <!--
      ExportImage:

      Writes an environment as a container image, into an open folder or as an archive.
    -->
    <method name="ExportImage">
      <arg name="env" type="s" direction="in"/>
      <arg name="dest" type="h" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In2" value="QVariantMap"/>
    </method>
    <!--
      PushImage:

      Writes an environment as a container image to a registry.
    -->
    <method name="PushImage">
      <arg name="env" type="s" direction="in"/>
      <arg name="reference" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In2" value="QVariantMap"/>
    </method>
    <!--
      FetchImage:

      Makes an environment from a container image in a registry.
    -->
    <method name="FetchImage">
      <arg name="reference" type="s" direction="in"/>
      <arg name="name" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In2" value="QVariantMap"/>
    </method>
    <!--
        AddVolume:
        @env: A name, an id or a unique prefix of an id.
        @path: A folder's absolute path inside.
        @options: Those of every job.
        @job: A job of the kind "volume-add", whose result has "name", "path", "dir" and "size_bytes".

        Moves what is at the path into a new volume of the name. The environment must not be running.
    -->
    <method name="AddVolume">
      <arg name="env" type="s" direction="in"/>
      <arg name="path" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In2" value="QVariantMap"/>
    </method>
    <!--
        Volumes:
        @env: An environment, a name that is no longer in use, or "" for all.
        @volumes: Each with "name" (s), "path" (s), "dir" (s) and "size_bytes" (t).

        Lists volumes.
    -->
    <method name="Volumes">
      <arg name="env" type="s" direction="in"/>
      <arg name="volumes" type="aa{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QList&lt;QVariantMap&gt;"/>
    </method>
    <!--
        RemoveVolume:
        @env: A name, an id or a unique prefix of an id.
        @path: A folder's absolute path inside.
        @options: Those of every job.
        @job: A job of the kind "volume-remove", whose result has "name", "path", "dir" and "size_bytes".

        Deletes a volume with its data. No session may have it.
    -->
    <method name="RemoveVolume">
      <arg name="env" type="s" direction="in"/>
      <arg name="path" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In2" value="QVariantMap"/>
    </method>
  </interface>
</node>
