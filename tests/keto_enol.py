"""Six ketones and aldehydes X-CO-CH2Y with their enols, built from standard lengths and angles."""

from support import from_zmatrix

PAIRS = {
    "ethanal": ("H", "H"),
    "acetyl_fluoride": ("F", "H"),
    "acetyl_chloride": ("Cl", "H"),
    "fluoroethanal": ("H", "F"),
    "chloroethanal": ("H", "Cl"),
    "fluoroacetyl_fluoride": ("F", "F"),
}
_LENGTHS = {"H": 1.09, "F": 1.35, "Cl": 1.77}


def write_pairs(folder):
    """Return the sample sheet. In each, H3 moves from C0 to O2."""
    lines = ["name,file,product"]
    for name, (x, y) in PAIRS.items():
        on_carbonyl, beside = f"{x} 2 {_LENGTHS[x]} 1 118 3 180", f"{y} 1 {_LENGTHS[y]} 2"
        keto = "C;C 1 1.5;O 2 1.2 1 124;H 1 1.09 2 110 3 0"
        enol = "C;C 1 1.33;O 2 1.36 1 126;H 3 0.97 2 108 1 0"
        keto += f";{on_carbonyl};H 1 1.09 2 110 3 120;{beside} 110 3 -120"
        enol += f";{on_carbonyl};H 1 1.08 2 121 3 0;{beside} 120 3 180"
        from_zmatrix(keto).write(folder / f"{name}.xyz")
        from_zmatrix(enol).write(folder / f"{name}-enol.xyz")
        lines.append(f"{name},{name}.xyz,{name}-enol.xyz")
    (folder / "pairs.csv").write_text("\n".join(lines))
    return folder / "pairs.csv"
