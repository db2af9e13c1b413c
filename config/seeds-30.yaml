# Dimer and OTGPD with two more seeds, on 30 of the paper's systems. The preset `paper` has seed 0.
name: seeds-30
surface: hf/3-21g
systems:
  source: sella
  max_fragments: 2
  every: 8  # 30 systems of all sizes
methods:
  dimer: {time_factor: 6}
  otgpd:
seeds: [1, 2]
search:
  max_seconds: 600
