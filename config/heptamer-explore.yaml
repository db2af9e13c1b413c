# The saddles around the Pt heptamer that 1000 calls find, with all checks.
name: heptamer-explore
surface: morse-pt
systems:
  source: heptamer
  names: [P00]  # all 59 have one reactant
explore:
  max_calls: 1000
seeds: [0, 1, 2]
methods:
  dlgp: {parameters: {prior: emt}}
  dimer: {parameters: {prior: none}}  # from random pushes, as it is usually run
  dimer-emt: {method: dimer, parameters: {prior: emt}}  # from EMT's saddles, as DLGP is
