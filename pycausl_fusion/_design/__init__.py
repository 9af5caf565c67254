"""Planning a trial that will borrow from external data."""
