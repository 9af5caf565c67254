"""The frugal likelihood: densities, scores, and rows × draws."""
