name: evlab
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - anywidget>=0.9
  - bokeh>=3.7,<4
  - ipywidgets>=8.1
  - jupyterlab>=4.2
  - matplotlib-base>=3.9
  - networkx>=3.4
  - numba>=0.60,<0.69
  - numpy>=2
  - openpyxl>=3.1
  - pandas>=2.2
  - papermill>=2.6
  - pyscipopt>=6.2
  - pytest>=8
  - scipy>=1.13.1
  - seaborn>=0.13
  - pip
  - pip:
      - --editable .[geo,test]  # evlab, with GEKKO and the other packages that pyproject.toml lists
