"""From frames to tracked boxes, the same live and offline."""
