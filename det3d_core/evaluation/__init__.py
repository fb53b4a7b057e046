"""The official metrics, and plain ones for any data set."""
