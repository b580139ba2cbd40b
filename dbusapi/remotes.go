package dbusapi

// RemotesInterface is for trusting and maintaining remotes.
const RemotesInterface = "org.karapace.Store1.Remotes"
