# GPDimer on the paper's 238 systems from two more random starts. The preset `paper` has seed 0.
name: seeds-gpdimer
surface: hf/3-21g
systems:
  source: sella
  max_fragments: 2
methods: [gpdimer]
seeds: [1, 2]
search:
  max_seconds: 600
