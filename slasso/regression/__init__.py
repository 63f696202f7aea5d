"""The regression interface: fit, path and cv."""
