"""The standard priors for borrowing: normalised power, commensurate and robust MAP."""
