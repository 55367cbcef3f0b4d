"""What runs in Gmsh's own process. It imports nothing from the rest of femsets, so that it starts quickly."""
