"""A regular package, so that the one of this name that pyarrow 17 installs cannot hide it."""
