# For the method `eon`, which runs this environment's bin/eonclient from the PATH.
channels:
  - conda-forge
dependencies:
  - eon =2.8.2
