# The four systems on which the paper's OTGPD failed and its GPDimer did not. The paper blames
# OTGPD's start, so here OTGPD runs from its own start and from three of GPDimer's random ones.
name: starts
surface: hf/3-21g
systems:
  source: sella
  names: [D016, D084, D100, S242]
methods:
  otgpd:
  otgpd-gpdimer-start: {method: otgpd, parameters: {displacement: least_coordinated}}
seeds: [0, 1, 2]
search:
  max_seconds: 600
analysis:
  cases: {structures: [D016, D084, D100, S242]}
