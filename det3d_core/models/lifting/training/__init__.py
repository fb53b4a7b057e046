"""Teaching the geometry network, on generated scenes."""
