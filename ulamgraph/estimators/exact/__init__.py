"""The exact method, which computes the areas that the image of each cell covers."""
