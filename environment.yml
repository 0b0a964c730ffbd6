# From the repository's root: conda env create -f environment.yml && conda activate ulamgraph
name: ulamgraph
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - graph-tool
  - matplotlib-base
  - numba
  - numpy
  - scipy
  - pip
  - pip:
      - --editable .
