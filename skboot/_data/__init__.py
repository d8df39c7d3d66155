"""The user's side of a fit: arguments, containers, numbers and named results."""
