"""The estimators that are special to the standard map: the slot kernel and the quadrature."""
