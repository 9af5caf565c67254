"""How wrong a fusion could be under a bias in the external data, and bounds on that."""
