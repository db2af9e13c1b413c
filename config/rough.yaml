# Rough guesses of known saddles: does a method find the one that was meant? Tune a method here.
name: rough
surface: hf/3-21g
systems:
  source: rough
search:
  max_calls: 100
methods:
  sella:
  sella-xtb:
  dlgp:
  dlgp-aimed: {method: dlgp, aimed: true}
