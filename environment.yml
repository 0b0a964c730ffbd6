# From the repository's root: conda env create -f environment.yml && conda activate ulamgraph
name: ulamgraph
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - graph-tool
  - matplotlib-base
  - numba>=0.61,<0.69
  - numpy
  - scipy
  # For the extra `data`, so that their compiled libraries come from conda-forge too.
  - h5py
  - netcdf4
  - pyarrow<26
  - python-calamine
  - shapely
  - xarray
  - zarr
  - pip
  - pip:
      - --editable .[data]
