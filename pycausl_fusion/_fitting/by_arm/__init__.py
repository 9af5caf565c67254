"""The fit under `by_arm`: a regression in each arm, averaged over the trial's patients."""
