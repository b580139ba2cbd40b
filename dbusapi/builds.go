package dbusapi

// BuildsInterface builds environments from manifests.
const BuildsInterface = "org.karapace.Store1.Builds"
