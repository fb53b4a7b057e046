"""Running one command over many bags, on this machine or a cluster, and searching the results."""
