"""Playing bags over DDS, and watching what a node makes of them."""
