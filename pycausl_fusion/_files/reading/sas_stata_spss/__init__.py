"""SAS, Stata and SPSS files, which pyreadstat parses."""
