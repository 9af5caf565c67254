"""The margins' families, and the copulas that tie them."""
