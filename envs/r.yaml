# For `analysis: {models: {engine: brms}}`.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - r-base =4.5
  - r-brms =2.23
  - r-rstan =2.32
  - r-bh
  - cxx-compiler
  - make
variables:
  PKG_CXXFLAGS: -DTBB_INTERFACE_NEW  # or rstan looks for a header that today's TBB lacks
