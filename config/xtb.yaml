# The paper's 238 systems on GFN2-xTB, where a call takes milliseconds.
name: xtb
surface: gfn2
systems:
  source: sella
  max_fragments: 2
methods:
  dimer:
  gpdimer:
  otgpd:
  sella:
  sella-xtb:
  dlgp:
search:
  verify: true
  max_seconds: 120  # a GP search that has lost its way would take most of the time
