# The conda-forge route, for machines that the DOLFINx wheel does not serve. It is untested.
#   conda env create -f environment.yml && conda activate leeward && make demo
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
  - mpi4py>=4.1
  - c-compiler
  - cffi>=1.17
  - charset-normalizer>=3.4
  - make
  - matplotlib-base
  - numpy>=2
  - pandas>=2.2
  - python-gmsh>=4.13
  - matplotlib-base>=3.10
  - pyvista>=0.48
  - h5py>=3.11
  - meshio>=5.3.5
  - netcdf4>=1.7
  - scipy>=1.13
  - tqdm>=4.66
  - pip
