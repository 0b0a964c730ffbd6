"""The times of a series: parsing them, finding the time step, sorting and interpolating."""
