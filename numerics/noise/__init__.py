"""Points, and the construction of a path's normals from them."""
