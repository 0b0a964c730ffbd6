"""The standard map's own estimators: the slot kernel and the quadrature."""
