# The third of the rough guesses that is set aside. Report on it, and never tune on it.
name: rough-aside
surface: hf/3-21g
systems:
  source: rough-aside
search:
  max_calls: 100
methods:
  sella:
  sella-xtb:
  dlgp:
  dlgp-aimed: {method: dlgp, aimed: true}
