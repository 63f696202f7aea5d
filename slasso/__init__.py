"""The signal Lasso."""
