"""Datasets that follow the CF conventions: NetCDF files, Zarr stores and xarray Datasets."""
