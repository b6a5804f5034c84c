# The conda and Windows route:  conda env create -f environment.yml
# tests/test_project.py keeps this list in step with pyproject.toml.
name: tbutils
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - charset-normalizer>=3.3
  - emcee>=3.1.5
  - ipykernel>=6.29
  - ipython>=8.20
  - ipywidgets>=8.1
  - jupyter_client>=8.6
  - jupyterlab>=4.2
  - lazy-loader>=0.4
  - matplotlib>=3.10
  - nbclient>=0.10
  - nbformat>=5.10
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=2.2
  - pillow>=10.0
  - python-libsbml>=5.20
  - scipy>=1.17
  - sympy>=1.13
  - nbval>=0.11
  - pytest>=8.0
  - pytest-xdist>=3.5
  - pip
  - pip:
      - -e .  # tbutils itself, and CyRK and Numba where CyRK has a wheel
