# DOLFINx and what else Leeward needs, from conda-forge. `make` sets up .venv from this file.
name: leeward
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=*real*
  - petsc4py
  - mpich
  - c-compiler
  - make
  - pip
  # The dependencies in pyproject.toml, so that pip finds them all here.
  - cffi>=1.17
  - charset-normalizer>=3.4
  - h5py>=3.11
  - matplotlib-base>=3.10
  - meshio>=5.3.5
  - mpi4py>=4.1
  - netcdf4>=1.7
  - numpy>=2
  - pandas>=2.2
  - python-gmsh>=4.13
  - pyvista>=0.48
  - scipy>=1.13
  - tqdm>=4.66
  # All but mmgpy, which conda-forge lacks: pip brings it with Leeward. It needs this too.
  - rich>=13,<16
