// The ready-made roles. A principal is in a role for a request when one of its
// grants covers the repository in question.
permit (principal in Role::"reader", action == Action::"read", resource);

permit (
  principal in Role::"pusher",
  action in [Action::"read", Action::"write", Action::"upload"],
  resource
);

permit (
  principal in Role::"writer",
  action in [Action::"read", Action::"write", Action::"delete", Action::"upload"],
  resource
);

permit (principal in Role::"administrator", action, resource);
