<?xml version="1.0" encoding="UTF-8"?>
<component type="console-application">
  <id>org.karapace.Karapace</id>
  <name>Karapace</name>
  <summary>Keep Linux development environments, and share them with a team</summary>
  <metadata_license>CC0-1.0</metadata_license>
  <description>
    <p>
      Karapace builds or imports a Linux development environment, lets you work in it without root,
      and moves it between machines. An update downloads only what has changed, and carries your own
      files and packages over.
    </p>
  </description>
  <url type="homepage">https://karapace.org</url>
  <icon type="stock">org.karapace.Karapace</icon>
  <launchable type="desktop-id">org.karapace.Karapace.desktop</launchable>
  <categories>
    <category>Development</category>
  </categories>
  <provides>
    <binary>karapacectl</binary>
    <binary>karapaced</binary>
    <dbus type="user">org.karapace.Store1</dbus>
  </provides>
  <content_rating type="oars-1.1"/>
  <releases>
    <release version="0.3.0" date="2026-12-20"/>
    <release version="0.2.0" date="2026-12-20"/>
    <release version="0.1.0" date="2026-12-19"/>
  </releases>
</component>
