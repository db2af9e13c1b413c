# For `analysis: {models: {engine: brms}}`.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - r-base =4.4
  - r-brms =2.22
  - r-rstan =2.32
  - r-bh
  - cxx-compiler
  - make
