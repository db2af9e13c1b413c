# Zimmerman's 30 reactions, each from its two ends. It needs the data folder.
name: two-ends
surface: hf/3-21g
systems:
  source: zimmerman
methods:
  dlgp:
search:
  connect: true
  mapping: given
  separate: false
  max_calls: 100
