"""A LiDAR and camera simulator: procedural scenes, ray cast with Embree."""
