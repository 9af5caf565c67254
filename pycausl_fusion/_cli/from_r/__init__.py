"""The other half of the R package. The two exchange .rds files, so R needs no other package."""
