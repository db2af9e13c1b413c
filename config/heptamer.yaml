# A seven-atom island on Pt(111): 59 processes, each from its two ends.
name: heptamer
surface: morse-pt
band_surface: emt
systems:
  source: heptamer
methods:
  dimer:
  otgpd:
  dlgp: {parameters: {prior: emt}}
search:
  connect: false  # on 343 atoms, it would cost more than the searches
analysis:
  same_saddle_ev: 0.005
