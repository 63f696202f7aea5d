"""The documented home of `Summary`."""

from slasso._output.summary import Summary

__all__ = ["Summary"]
