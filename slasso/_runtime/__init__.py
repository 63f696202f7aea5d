"""Threads, BLAS limits, Ctrl-C, progress and memory."""
