"""R-style formulas, their transforms, and model matrices."""
