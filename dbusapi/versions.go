package dbusapi

// VersionsInterface is for a name's history and its updates.
const VersionsInterface = "org.karapace.Store1.Versions"
