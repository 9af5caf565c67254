"""The frugal model, its parameters, and a source's rows under it."""
