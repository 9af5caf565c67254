"""Tables whose cells are text: CSV and the like, and the cells of a sheet."""
