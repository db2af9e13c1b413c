# How much of a result is the luck of its seed, on the 24 smallest of the paper's systems.
name: seeds
surface: hf/3-21g
systems:
  source: sella
  max_fragments: 2
  max_atoms: 10
methods: [dimer, gpdimer, otgpd, dlgp]
seeds: [0, 1, 2]
