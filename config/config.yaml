# The quick benchmark: ten built-in textbook reactions. It needs no network.
name: quick
surface: hf/3-21g
systems:
  source: builtin
methods:
  dimer: {time_factor: 6}
  gpdimer:
  otgpd:
  sella:
  dlgp:
search:
  verify: true
  max_calls: 120  # a search that has lost its way would take most of the time
analysis:
  models: {warmup: 500, draws: 1000}  # enough for ten systems
