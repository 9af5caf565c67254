"""How a study's data arises, and its true effects."""
