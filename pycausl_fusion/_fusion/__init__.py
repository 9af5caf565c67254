"""The search for eta, in one complete data set and over imputed ones."""
