"""Data set readers and writers."""
