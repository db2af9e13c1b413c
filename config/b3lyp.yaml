# DLGP beside its strongest peer with DFT, on the 24 smallest of the paper's systems.
name: b3lyp
surface: b3lyp/6-31g*
systems:
  source: sella
  max_fragments: 2
  max_atoms: 10
methods: [sella-xtb, dlgp]
