# The benchmark of Goswami and Jónsson, doi:10.1002/cphc.202500730, with three more methods.
name: paper
surface: hf/3-21g  # the paper's engine is nwchem:hf/3-21g
systems:
  source: sella
  max_fragments: 2  # 238 of the 500
  # max_atoms: 10   # the 24 smallest
  # every: 8        # 30 of all sizes
  # names: [D110, D136]
methods:
  dimer: {time_factor: 6}
  gpdimer:
  otgpd: {verify: true}
  sella:
  sella-xtb:
  dlgp:
