package dbusapi

// SessionsInterface is for the sessions of running environments.
const SessionsInterface = "org.karapace.Store1.Sessions"
