# DLGP against OTGPD away from Hartree-Fock, on the built-in reactions with five atoms or more.
name: dft
surface: b3lyp/6-31g
systems:
  source: builtin
  names: [methoxy_shift, chloride_sn2, methane_abstraction, keto_enol, fluoroethane_elimination]
methods: [otgpd, dlgp]
