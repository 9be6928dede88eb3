"""Array geometries and their responses."""
