"""The cells method, which moves sample points from every cell by one step."""
