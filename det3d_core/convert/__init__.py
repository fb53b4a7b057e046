"""Conversions between bags, data sets and cloud files."""
