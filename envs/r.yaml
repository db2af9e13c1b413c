# For `analysis: {models: {engine: brms}}`. CmdStan brings its compilers.
channels:
  - conda-forge
dependencies:
  - r-base =4.5
  - r-brms =2.23
  - r-cmdstanr =0.9
  - cmdstan =2.39
