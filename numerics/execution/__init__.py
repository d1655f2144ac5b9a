"""Blocks of paths and their sums, computed on threads or on any executor."""
