"""Whether a fitted model describes its rows: residuals, tests of misfit, and advice."""
