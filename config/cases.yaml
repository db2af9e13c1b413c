# The paper's three case studies. D150 has three fragments, so it is not among the 238.
name: cases
surface: hf/3-21g
systems:
  source: sella
  names: [D110, D136, D150]
methods:
  dimer: {time_factor: 6}
  gpdimer:
  otgpd: {verify: true}
  sella:
  sella-xtb:
  dlgp: {verify: true}
