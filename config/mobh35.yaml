# Ten organometallic reactions, from their two ends. Not all of them exist on GFN2-xTB.
name: mobh35
surface: gfn2
systems:
  source: mobh35
methods:
  dlgp:
search:
  connect: true
  max_calls: 100
