"""Treatment effects in the trial's population."""
