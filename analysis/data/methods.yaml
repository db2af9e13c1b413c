# How the built-in methods appear. Any other label is shown as it is, in a spare colour.
# The colours are Okabe and Ito's, which readers with a colour vision deficiency can tell apart.
methods:
  dimer: {title: Dimer, colour: "#0072B2", marker: o}
  gpdimer: {title: GPDimer, colour: "#E69F00", marker: s}
  otgpd: {title: OTGPD, colour: "#009E73", marker: ^}
  sella: {title: Sella, colour: "#CC79A7", marker: D}
  sella-xtb: {title: Sella-xTB, colour: "#D55E00", marker: d}
  dlgp: {title: DLGP, colour: "#000000", marker: v}
  geometric: {title: geomeTRIC, colour: "#56B4E9", marker: P}
  eon: {title: eOn, colour: "#999999", marker: X}
# None is a built-in method's, so that a colour means one method in every report.
spare_colours: ["#882255", "#332288", "#999933", "#663311", "#AA44EE", "#DDCC77", "#225522", "#EE3377"]
markers: [P, X, "*", "<", ">", p, h, d]
