# The reactions of BH9 that were set aside from tuning, each from its separate molecules.
name: bh9
surface: hf/3-21g
systems:
  source: bh9-aside
  max_atoms: 20
methods:
  dlgp:
  neb-sella: {method: sella-xtb, strategy: neb}
search:
  connect: true
  max_calls: 150
