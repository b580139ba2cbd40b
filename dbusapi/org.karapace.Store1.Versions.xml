<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<node>
  <!--
    org.karapace.Store1.Versions:

    The versions that a name has had, and the moves between them. Every method starts a job,
    and takes the options attended, silent and background.
  -->
  <interface name="org.karapace.Store1.Versions">
    <!--
      Log:
      @env: A name, an id or a unique prefix of an id.
      @options: The options of any job.
      @job: Its result has name, and versions, newest first.

      Lists the versions that a name has had: when, from where, who signed them, and what changed in size and packages.
    -->
    <method name="Log">
      <arg name="env" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In1" value="QVariantMap"/>
    </method>
    <!--
      Rollback:
      @env: The name to move.
      @version: A number from the log, a prefix of an id in it, or "" for the version before.
      @options: The options of any job, and those for a remote, which is asked only for a version that GC has taken.
        Also keep-work (b), and without (as), allow-stranding (b) and allow-network (b) as for Update.
      @job: Its result has env_id, name, previous_id, snapshot, kept_as, kept_work and conflicts.
        After the error NeedsConsent it has stranded and needs_network.

      Moves a name to a version in its history, with the changes that it had then. The present changes become a snapshot.
      With keep-work, or if the earlier changes are gone, the present work is carried there as in an update.
    -->
    <method name="Rollback">
      <arg name="env" type="s" direction="in"/>
      <arg name="version" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In2" value="QVariantMap"/>
    </method>
    <!--
      Compare:
      @env: The version to start from: an environment, or a number or an id from the log of the other.
      @other: The version to compare it with, given in the same way.
      @dest: Gets one line of JSON for each path that differs.
      @options: The options of any job.
      @job: Its result has env_id, other_id, packages, and the counts added, changed and deleted.

      Compares two versions by packages and by files, without their uncommitted changes.
    -->
    <method name="Compare">
      <arg name="env" type="s" direction="in"/>
      <arg name="other" type="s" direction="in"/>
      <arg name="dest" type="h" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In3" value="QVariantMap"/>
    </method>
    <!--
      Update:
      @envs: The environments, or none for all that came from a remote.
      @options: check, download, stop, when-stopped, unschedule, settle, allow-unsigned, allow-stranding
        and allow-network (b), from (s) and without (as), besides those of any job and those for a remote.
      @job: Its result has environments, changed and wire_bytes, also if it fails for one of them.

      Pulls environments from where they came, and carries the user's work over. Each is updated wholly or not at all.
      With check, it only reports what is available.
    -->
    <method name="Update">
      <arg name="envs" type="as" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In1" value="QVariantMap"/>
    </method>
  </interface>
</node>
