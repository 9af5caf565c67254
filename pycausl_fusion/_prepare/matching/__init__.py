"""Making the external rows resemble the trial's."""
