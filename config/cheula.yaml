# Molecules that split on Pd and Au, from their two ends. Tune on the source `cheula`, which is Cu.
name: cheula
surface: sevennet-l3i5  # it stands in for DFT, and needs the extra `sevennet`
systems:
  source: cheula-aside
methods:
  dlgp:
  sella: {method: sella-xtb}  # in a cell, its Hessian is SevenNet-0's
search:
  fmax: 0.05
  connect: true
  max_calls: 60
