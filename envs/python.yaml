# With --sdm conda, workflow/python_environment.smk adds saddlebench and its pinned libraries.
channels:
  - conda-forge
dependencies:
  - python =3.11
  - nwchem =7.2
  - pip
  - uv
