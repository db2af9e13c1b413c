# Hydrogen chloride adds to 1-butene and leaves again, and so moves its double bond.
name: butene  # the results go to results/butene/
surface: gfn2  # or b3lyp/6-31g*, and so on
# single_point: b2gp-plyp-d3bj/def2-tzvp  # can be added later, and repeats no search
units: kcal/mol
systems:
  source: samples.csv
search:
  temperature: 500  # K
mechanism:
  routes:  # of steps in the sheet. -name takes one backwards
    from 1-chlorobutane: [-anti_markovnikov, markovnikov, to_cis]
    without a catalyst: [uncatalysed]
  cycles:
    isomerisation: [markovnikov, to_trans]
