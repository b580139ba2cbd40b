<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<node>
  <!--
    org.karapace.Store1.Job:

    One operation that takes a while. The main object is the ObjectManager of all jobs.
    A finished job stays for two days, also across the daemon's exits.
  -->
  <interface name="org.karapace.Store1.Job">
    <!--
      Cancel:

      Asks the job to stop. JobFinished still follows.
    -->
    <method name="Cancel"/>
    <!--
      ResultJSON:

      Returns the whole result as a file of JSON, for one that was too large for a message.
    -->
    <method name="ResultJSON">
      <arg name="result" type="h" direction="out"/>
    </method>
    <!--
      Id:

      The last part of the job's path.
    -->
    <property name="Id" type="s" access="read"/>
    <!--
      Kind:

      The operation, such as "pull".
    -->
    <property name="Kind" type="s" access="read"/>
    <!--
      Subject:

      What it works on, for people to read.
    -->
    <property name="Subject" type="s" access="read"/>
    <!--
      State:

      "running", "succeeded", "failed" or "cancelled".
    -->
    <property name="State" type="s" access="read"/>
    <!--
      Owner:

      The user id of whoever started it.
    -->
    <property name="Owner" type="u" access="read"/>
    <!--
      Started:

      When it started, in microseconds since 1970.
    -->
    <property name="Started" type="t" access="read"/>
    <!--
      Phase:

      What it is doing, as a word to show.
    -->
    <property name="Phase" type="s" access="read"/>
    <!--
      Done:

      Bytes done in this phase.
    -->
    <property name="Done" type="t" access="read"/>
    <!--
      Total:

      Bytes in this phase, or 0 if that is unknown.
    -->
    <property name="Total" type="t" access="read"/>
    <!--
      Rate:

      Bytes a second.
    -->
    <property name="Rate" type="t" access="read"/>
    <!--
      Error:

      The name of the error that ended it, or empty.
    -->
    <property name="Error" type="s" access="read"/>
    <!--
      Message:

      How it ended, for people to read.
    -->
    <property name="Message" type="s" access="read"/>
    <!--
      Result:

      Its result, once it has ended.
    -->
    <property name="Result" type="a{sv}" access="read">
      <annotation name="org.qtproject.QtDBus.QtTypeName" value="QVariantMap"/>
    </property>
  </interface>
</node>
