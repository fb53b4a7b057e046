"""File formats, messages and bags."""
