"""A state, and a writer for each format that spells it in any way that its program takes."""

from dataclasses import dataclass

import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from ase.constraints import FixAtoms, FixInternals
from ase.db import connect
from ase.units import Bohr

# Sorted by element, as VASP has them. A last hydrogen of its own may be deuterium.
SYMBOLS = ["C", "O", "H", "H", "H", "H"]
METHANOL = np.array(
    [
        [3.95, 4.66, 4.0],
        [3.95, 3.24, 4.0],
        [2.91, 4.98, 4.0],
        [4.44, 5.08, 4.89],
        [4.44, 5.08, 3.11],
        [4.87, 2.95, 4.0],
    ]
)
DEUTERIUM = 2.014


@dataclass
class State:
    """What is None or empty is not stated."""

    positions: np.ndarray
    charge: int | None
    spin: int | None
    fixed: list[int]
    constraints: tuple[int, int] | None
    cell: np.ndarray | None
    isotopes: bool
    occupancy: bool
    ends: np.ndarray | None
    dice: np.random.Generator

    def pick(self, *choices):
        return choices[self.dice.integers(len(choices))]

    def anyhow(self, text):
        """For programs that ignore case."""
        return self.pick(str, str.lower, str.upper)(text)

    def rows(self, form="{s} {x}", at=None, unit=1.0, fixed=("", ""), heavy=None):
        """`fixed` is the mark of a free atom and of a fixed one; `heavy` the form of deuterium."""
        number = self.pick("{:.8f}", "{:14.8f}", "{:.8E}")
        lines = []
        for i, position in enumerate((self.positions if at is None else at) / unit):
            own = heavy if heavy and self.isotopes and i == 5 else form
            x, mark = " ".join(map(number.format, position)), fixed[i in self.fixed]
            lines.append(own.format(s=SYMBOLS[i], x=x, f=mark, n=i + 1, z=[6, 8, 1, 1, 1, 1][i]))
        return "\n".join(lines) + "\n"

    def each_fixed(self, form, first=1):
        return "".join(form.format(index + first) for index in self.fixed)

    def held(self, form, first=1):
        return form.format(*(i + first for i in self.constraints)) if self.constraints else ""

    def said(self, fact, form, shift=0):
        value = getattr(self, fact)
        return "" if value is None else form.format(value + shift)

    def vectors(self, form="{}\n", unit=1.0):
        rows = [] if self.cell is None else self.cell / unit
        return "".join(form.format("{:.8f} {:.8f} {:.8f}".format(*row)) for row in rows)

    @property
    def fractions(self):
        return self.positions @ np.linalg.inv(self.cell)

    def atoms(self):
        atoms = Atoms(SYMBOLS, self.positions, cell=self.cell, pbc=self.cell is not None)
        atoms.set_constraint([FixAtoms(self.fixed)] if self.fixed else [])
        if self.isotopes:
            atoms.set_masses([None] * 5 + [DEUTERIUM])
        return atoms

    def info(self):
        stated = {"charge": self.charge, "multiplicity": self.spin}
        return {key: value for key, value in stated.items() if value is not None}


WRITERS = {}
"""By format: the function, the facts that such a file always states, and those refused."""


def writes(name, always="", refused=""):
    def register(writer):
        WRITERS[name] = writer, always.split(), refused.split()
        return writer

    return register


@writes("XYZ or extended XYZ", refused="occupancy")
def xyz(s):
    keys = s.said("charge", s.pick("charge={} ", "Charge = {}, ", "chrg={} "))
    keys += s.said("spin", *s.pick(("mult={} ",), ("uhf={} ", -1), ("multiplicity: {} ",)))
    if s.cell is None and not s.occupancy and s.pick(0, 1):
        rows = s.rows("{s} {f} {x}", fixed=("0", "-1"), heavy="D {f} {x}")
        return {"a.xyz": f"6\n{keys}\n{rows}"}
    share = f" {0.5 if s.occupancy else 1.0}"
    rows = s.rows("{s} {x} {f}" + share, fixed="TF", heavy="D {x} {f}" + share)
    cell = f'Lattice="{s.vectors("{} ")}" ' if s.cell is not None else ""
    note = s.pick("", "by=Walden's ", "a [rough start ", "the 'best guess ")
    columns = "species:S:1:pos:R:3:move_mask:L:1:occupancy:R:1"
    return {"a.xyz": f"6\nProperties={columns} {note}{cell}{keys}\n{rows}"}


@writes("Gaussian input", "charge spin")
def gaussian(s):
    unit, gic, flagged = s.pick(1.0, Bohr), s.pick(0, 1), s.pick(0, 1)
    keyword = s.pick("addgic", "AddGIC") if gic else s.pick("modr", "modredundant", "addred")
    text = f"%mem=1GB\n# hf/3-21g opt=({keyword}{',qst2' * (s.ends is not None)})"
    text += " units=au" * (unit != 1)
    for at in [s.positions] + [s.ends] * (s.ends is not None):
        marks = (" 0", "-1") if flagged else ("", "")
        text += f"\n\ntitle\n\n{s.charge} {s.spin}\n"
        text += s.rows("{s} {f} {x}", at, unit, marks, "H(Iso=2) {f} {x}") + s.vectors(
            "Tv {}\n", unit
        )
        text += "\n" + ("" if flagged else s.each_fixed("Atom {} Freeze\n" if gic else "X {} F\n"))
        text += s.held("R({},{}) freeze\n" if gic else "B {} {} F\n")
    return {s.pick("a.gjf", "a.com"): s.anyhow(text)}


@writes("Gaussian output", "charge spin", refused="cell")
def gaussian_log(s):
    rule, mass = " " + "-" * 60 + "\n", 2.0141 if s.isotopes else 1.0078
    text = " Entering Gaussian System\n Symbolic Z-matrix:\n"
    text += f" Charge = {s.charge:2} Multiplicity = {s.spin}\n"
    text += s.rows(" {s} {f} {x}", fixed=("0", "-1")) + s.vectors(" Tv {}\n") + "\n"
    text += f" AtmWgt= 12.0000 15.9949 1.0078 1.0078 1.0078 {mass}\n"
    for at in (s.positions + 0.01, s.positions):
        text += f"   Input orientation:\n{rule} Center\n Number\n{rule}"
        text += s.rows(" {n} {z} 0 {x}", at) + rule + " SCF Done:  E(RHF) =  -114.3980  A.U.\n"
        text += s.pick("", " E2 = -0.2D+00 EUMP2 = -0.11461D+03\n CCSD(T)= -0.11463D+03\n")
    return {"a.log": text}


def _orca_job(s):
    constraints = s.each_fixed("{{C {} C}}\n", 0) + s.held("{{ B {} {} C }}\n", 0)
    return f"! HF 3-21G # scan\n%geom Constraints\n{constraints}end\nend\n"


@writes("ORCA input", "charge spin")
def orca(s):
    text, files = s.anyhow(_orca_job(s)), {}
    if s.ends is not None:
        text += f'%neb {s.pick("NEB_End_XYZFile", "product")} "End.xyz" end\n'
        files["End.xyz"] = "6\n\n" + s.rows(at=s.ends)
    rows = s.rows(heavy="{s} {x} M = 2.014")
    return {"a.inp": f"{text}{s.pick('*', '* ')}xyz {s.charge} {s.spin}\n{rows}*\n", **files}


@writes("ORCA output", "charge spin", refused="ends")
def orca_out(s):
    job = _orca_job(s) + "%neb end\n" * (s.ends is not None)
    echo = "".join(f"| {n}> {line}\n" for n, line in enumerate(job.splitlines(), 1))
    masses = [12.011, 15.999, 1.008, 1.008, 1.008, DEUTERIUM if s.isotopes else 1.008]
    table = s.rows("  {n} {s} {z}.0000 0 {{}} {x}", unit=Bohr).format(*masses)
    text = f"* O   R   C   A *\n{echo}CARTESIAN COORDINATES (ANGSTROEM)\n-----\n{s.rows()}\n"
    text += f"  NO LB ZA FRAG MASS X Y Z\n{table}\n Total Charge  Charge .... {s.charge}\n"
    return {"a.out": f"{text} Multiplicity  Mult .... {s.spin}\n"}


@writes("Q-Chem input", "charge spin")
def qchem(s):
    unit = s.pick(1.0, Bohr)
    rows = s.rows(unit=unit) + ("" if s.ends is None else "****\n" + s.rows(at=s.ends, unit=unit))
    text = f"$comment\nno $scan here\n$end\n$molecule\n{s.charge} {s.spin}\n{rows}$end\n"
    text += f"$rem\n jobtype ts ! saddle\n input_bohr{s.pick(' ', ' = ')}{unit != 1}\n$end\n"
    text += "$opt\n" + s.held("CONSTRAINT\nstre {} {} 1.5\nENDCONSTRAINT\n")
    text += "FIXED\n" + s.each_fixed("{} XYZ\n") + "ENDFIXED\n$end\n"
    text += "$isotopes\n1 1\n1 298.15\n6 2.014\n$end\n" * s.isotopes
    return {"a.in": s.anyhow(text + s.pick("", "\n@@@\n$molecule\nread\n$end\n"))}


@writes("Psi4 input")
def psi4(s):
    unit = s.pick(1.0, Bohr)
    body = f"{s.charge} {s.spin}\n" if s.spin else ""
    body += s.rows(unit=unit, heavy="H@2.014 {x}") + "units bohr\n" * (unit != 1) + "symmetry c1\n"
    text = s.pick("molecule {{\n{}}}\n", 'm = psi4.geometry("""\n{}""")\n').format(body)
    if s.fixed:
        text += f'set optking {{\n frozen_cartesian = ("\n{s.each_fixed("{} xyz ")}\n")\n}}\n'
    return {"input.dat": text + s.held('set optking frozen_distance "{} {}"\n') + "optimize('hf')"}


@writes("NWChem input")
def nwchem(s):
    word, unit = s.pick(("", 1.0), ("units au", Bohr), ("units nm noautosym", 10.0))
    text = 'title "charge 5; end"\n' + s.said("charge", "charge {}\n")
    for name, at in [("", s.positions)] + [("endgeom", s.ends)] * (s.ends is not None):
        text += f"geometry {name} {word}\n"
        if s.cell is None:
            text += s.rows("{s}{n} {x}", at, unit, heavy="hydrogen {x} mass 2.014")
        else:
            text += f"system crystal\nlattice_vectors\n{s.vectors(unit=unit)}end\n"
            text += s.rows(at=at @ np.linalg.inv(s.cell), heavy="H {x} mass 2.014")
        text += s.held("zcoord; bond {} {} r constant; end\n") + "end\n"
    if s.pick(0, 1):
        text += "constraints\n" + s.each_fixed("fix atom {}\n") + "end\n"
    else:
        text += (
            f"set geometry:actlist {' '.join(str(i + 1) for i in range(6) if i not in s.fixed)}\n"
        )
    if s.pick(0, 1):
        text += (
            "dft; mult 7; end\n" + s.said("spin", "scf\n nopen {}\nend\n", -1) + "task mp2 saddle\n"
        )
    else:
        text += (
            "scf; septet; end\n" + s.said("spin", "dft; odft; mult {}; end\n") + "task dft saddle\n"
        )
    return {s.pick("a.nw", "a.inp"): s.anyhow(text)}


@writes("NWChem output", "charge spin", refused="cell ends")
def nwchem_out(s):
    text = " Northwest Computational Chemistry Package\n"
    text += "      Lattice Parameters\n" * (s.cell is not None)
    text += " NWChem Minimum Energy Pathway Program (NEB)\n" * (s.ends is not None)
    text += " Output coordinates in angstroms (scale by  1.889725989 to convert to a.u.)\n\n"
    text += "  No. Tag Charge X Y Z\n ---- ---\n" + s.rows(
        " {n} {s} {z}.0 {x}", heavy=" 6 H2 1.0 {x}"
    )
    text += "\n  Atomic Mass \n  ---\n\n  C 12.0000\n  H 1.007825\n  H2 2.014\n\n Effective\n"
    text += f" NWChem Constraints Module\n fixed atoms   : {s.each_fixed('{:4}')}\n" * bool(s.fixed)
    scf = f"  open shells     = {s.spin - 1}\n  charge          = {s.charge}.00\n"
    return {
        "a.out": text + s.pick(scf, f"  Charge   : {s.charge}\n  Spin multiplicity: {s.spin}\n")
    }


@writes("CP2K input or restart")
def cp2k(s):
    word, unit = s.pick(("", 1.0), ("[bohr] ", Bohr))
    cell = "ABC 20 20 20\nPERIODIC NONE\n"
    if s.cell is not None:
        cell = s.vectors("{{}} " + word + "{}\n", unit).format(*"ABC")
    coordinates = "UNIT bohr\n" * (unit != 1) + s.rows("{s}{n} {x}", unit=unit, heavy="D {x}")
    if s.cell is not None and s.pick(0, 1):
        coordinates = s.rows(at=s.fractions, heavy="D {x}") + "SCALED .TRUE.\n"
    text = s.said("charge", "@SET q {}\n") + "&MOTION\n&CONSTRAINT\n"
    text += s.each_fixed("&FIXED_ATOMS\nLIST {0}..{0}\n&END FIXED_ATOMS\n")
    text += s.held("&COLLECTIVE\nCOLVAR 1\nINTERMOLECULAR\n&END\n") + "&END\n&BAND\n"
    for at in [] if s.ends is None else [s.positions, s.ends]:
        text += f"&REPLICA\n&COORD\n{s.rows('{x}', at)}&END COORD\n&END\n"
    text += "&END\n&END MOTION\n&FORCE_EVAL\n&DFT\n@IF 0\nCHARGE 7\n@ENDIF\n"
    text += s.said("charge", "CHARGE ${{q}} ! of the ion\n")
    text += s.said("spin", s.pick("MULTIP {}\n", "MULTIPLICITY {}\n"))
    text += f"&END\n&SUBSYS\n&CELL\n{cell}&END\n&COORD\n{coordinates}&END\n"
    text += s.held("&COLVAR\n&DISTANCE\nATOMS {} {}\n&END\n&END\n")
    return {"a.inp": s.anyhow(text + "&KIND D\nELEMENT H\nMASS 2.014\n&END\n&END\n&END\n")}


def _pw_card(s, at):
    word, unit = s.pick(("angstrom", 1.0), ("{bohr}", Bohr), ("(alat)", 10 * Bohr), ("crystal", 1))
    at = at @ np.linalg.inv(s.cell) if word == "crystal" else at
    marks = s.pick("", "1 1 1"), "0 0 0"
    return f"ATOMIC_POSITIONS {word}\n" + s.rows("{s} {x} {f}", at, unit, marks, "H2 {x} {f}")


def _pw_head(s):
    text = "&control title='tot_charge=5' /\n&system\n ibrav = 0, celldm(1)=1.d1, nat=6, ntyp=4\n"
    text += " occupations = 'fixed'\n"
    text += s.said("charge", " tot_charge={:+}.0,\n") + s.said(
        "spin", " tot_magnetization = {}\n", -1
    )
    text += " starting_magnetization(1)=1.0 ! tot_charge=3\n/\nATOMIC_SPECIES\n"
    text += "C 1.0 c_pbe.upf\nO 16 O.pbe.UPF\nH 1.008 H.upf\nH2 2.014 H.upf\n\n"
    text += s.held("CONSTRAINTS\n1\n'distance' {} {}\n")
    return (
        text + f"CELL_PARAMETERS alat\n{s.vectors(unit=10 * Bohr)}K_POINTS automatic\n1 1 1 0 0 0\n"
    )


@writes("pw.x input", "cell", refused="constraints")
def pw(s):
    return {s.pick("a.in", "a.pwi"): _pw_head(s) + _pw_card(s, s.positions)}


@writes("neb.x input", "cell ends", refused="constraints")
def neb(s):
    images = f"FIRST_IMAGE\n{_pw_card(s, s.positions)}LAST_IMAGE\n{_pw_card(s, s.ends)}"
    text = f"BEGIN\nBEGIN_PATH_INPUT\n&PATH\n/\nEND_PATH_INPUT\nBEGIN_ENGINE_INPUT\n{_pw_head(s)}"
    return {"neb.in": f"{text}BEGIN_POSITIONS\n{images}END_POSITIONS\nEND_ENGINE_INPUT\nEND\n"}


@writes("pw.x output", "cell charge")
def pw_out(s):
    electrons = 14 - s.charge
    spins = (
        f" (up: {(electrons + s.spin - 1) / 2}, down: {(electrons - s.spin + 1) / 2})"
        if s.spin
        else ""
    )
    text = (
        f"  Program PWSCF v.7\n  number of electrons = {electrons}.00{spins}\n  celldm(1)= 10.0\n"
    )
    text += s.vectors("  a(1) = ( {} )\n", 10 * Bohr)
    for kind in ("C 4.00 12.011 C", "O 6.00 15.999 O", "H 1.00 1.008 H", "H2 1.00 2.014 H"):
        text += f"   {kind} ( 1.00)\n"
    text += s.rows("  {n} {s} tau( {n}) = ( {x} )", s.positions + 0.1, 10 * Bohr)
    return {"a.out": f"{text}  number of k points= 1\n{_pw_card(s, s.positions)}End final\n"}


def _vasp_run(s):
    head = f"made up\n2.0\n{s.vectors(unit=2)}{s.pick('C O H H', 'C_s O/1f H H')}\n1 1 3 1\n"
    marks = s.pick(("T T T", "F F F"), ("t t t", "f f f"), (".TRUE. " * 3, ".FALSE. " * 3))
    kind, at = s.pick(("Direct", s.fractions), ("cartesian", s.positions / 2))
    mass = DEUTERIUM if s.isotopes else 1.0
    potcar = "".join(
        f" TITEL = PAW_PBE {name} 08Apr2002\n POMASS = 1.000; ZVAL = {valence}.000\n"
        for name, valence in zip("COHH", "4611", strict=True)
    )
    tags = s.said("charge", f"NELECT = {14 - (s.charge or 0):.4f}\n")
    tags += (
        s.said("spin", "ISPIN = 2; NUPDOWN= {} # fixed\n", -1)
        + f" POMASS = 12.01 16.00 1.00 {mass:.2f}\n"
    )
    files = {"POSCAR": f"{head}Selective\n{kind}\n{s.rows('{x} {f}', at, fixed=marks)}"}
    return head, files | {"INCAR": tags, "POTCAR": potcar, "ICONST": s.held("R {} {} 0\n")}


@writes("VASP POSCAR", "cell", refused="constraints")
def poscar(s):
    return _vasp_run(s)[1]


@writes("VASP XDATCAR", "cell", refused="constraints")
def xdatcar(s):
    head, files = _vasp_run(s)
    again = s.pick("", head)
    steps = [f"Direct configuration=  {n}\n{s.rows('{x}', s.fractions)}" for n in (1, 2)]
    return {"XDATCAR": head + again.join(steps), **files}


@writes("VASP OUTCAR", "cell", refused="constraints")
def outcar(s):
    files = _vasp_run(s)[1]
    text = f" vasp.6.4.2\n{files.pop('POTCAR')} ions per type = 1 1 3 1\n{files.pop('INCAR')}"
    text += f" direct lattice vectors\n{s.vectors()} POSITION   TOTAL-FORCE (eV/Angst)\n -----\n"
    return {"OUTCAR": text + s.rows(" {x} 0.1 0.0 0.0") + " -----\n", **files}


@writes("VASP vasprun.xml", "cell")
def vasprun(s):
    def array(name, rows):
        return f'<varray name="{name}">{rows}</varray>'

    cell = f"<crystal>{array('basis', s.vectors('<v>{}</v>'))}</crystal>"
    geometry = cell + array("positions", s.rows("<v>{x}</v>", s.fractions))
    flags = array("selective", s.rows("<v>{f}</v>", fixed=("T T T", "F F F")))
    kinds = zip(
        "1131", "COHH", [12.011, 16.0, 1.0, DEUTERIUM if s.isotopes else 1.0], "4611", strict=True
    )
    text = "<modeling><parameters>" + s.said("spin", '<i name="NUPDOWN">{}.0</i>', -1)
    text += f'<i name="NELECT">{14 - (s.charge or 0)}.0</i></parameters>'
    text += '<atominfo><array name="atoms"><set>'
    text += s.rows("<rc><c>{s}</c><c>1</c></rc>") + '</set></array><array name="atomtypes"><set>'
    text += "".join("<rc><c>{}</c><c>{}</c><c>{}</c><c>{}</c></rc>".format(*kind) for kind in kinds)
    text += f'</set></array></atominfo><structure name="initialpos">{geometry}{flags}</structure>'
    return {"vasprun.xml": text + "</modeling>"}


@writes("Turbomole coord", refused="constraints isotopes")
def turbomole(s):
    text = "$coord\n" + s.rows("{x} {s} {f}", unit=Bohr, fixed=("", "f")).lower()
    text += s.said("charge", "$chrg {}\n") + s.said("spin", "$spin {}\n", -1)
    text += "" if s.cell is None else f"$periodic 3\n$lattice\n{s.vectors(unit=Bohr)}"
    text += s.held("$intdef\n 1 f 1.0 stre {} {}\n") + "$isosub\n 6 2.014\n" * s.isotopes
    return {"coord": text + "$end\n"}


@writes("MOL2", refused="cell")
def mol2(s):
    names = s.pick("C1 O1 H1 H2 H3 H4", "CA OG HA HB HE HG", "CD OH HD HC HF HO").split()
    kinds = s.pick("C.3 O.3 H H H H", "c3 oh h1 h1 h1 ho", "CT OH H1 HC HC HO", "ca os ha hs hs ho")
    cells = [cell for pair in zip(names, kinds.split(), strict=True) for cell in pair]
    rows = s.rows("{n} {{}} {x} {{}} 1 MOL " + f"{(s.charge or 0) / 6:.4f}").format(*cells)
    cell = "@<TRIPOS>CRYSIN\n9 9 9 90 90 90 1 1\n" * (s.cell is not None)
    return {"a.mol2": f"@<TRIPOS>MOLECULE\nm\n6 0\nSMALL\nbcc\n\n@<TRIPOS>ATOM\n{rows}{cell}"}


@writes("MOL or SDF", refused="ends")
def sdf(s):
    rows = "".join(
        "{:10.4f}{:10.4f}{:10.4f} {:3} 0  0\n".format(*at, symbol)
        for at, symbol in zip(s.positions, SYMBOLS, strict=True)
    )
    text = (
        "$RXN\n" * (s.ends is not None) + f"\n\n\n  6  0  0  0  0  0  0  0  0  0999 V2000\n{rows}"
    )
    text += "M  ISO  1   6   2\n" * s.isotopes + "M  END\n" + s.said("charge", "> <charge>\n{}\n\n")
    return {"a.sdf": text + s.said("spin", "> <multiplicity>\n{}\n\n") + "$$$$\n"}


@writes("PDB", refused="occupancy")
def pdb(s):
    text, with_elements = "", s.isotopes or s.pick(0, 1)
    if s.cell is not None:
        text = "CRYST1{:9.3f}{:9.3f}{:9.3f}{:7.2f}{:7.2f}{:7.2f} P 1\n".format(
            *s.atoms().cell.cellpar()
        )
    for n, (name, at) in enumerate(
        zip(["CA", "OS", "HA", "HE", "HG", "HO"], s.positions, strict=True)
    ):
        symbol = "D" if s.isotopes and n == 5 else SYMBOLS[n] * with_elements
        charge = f"{abs(s.charge)}{'+-'[s.charge < 0]}" if s.charge and not n else ""
        place = "{:8.3f}{:8.3f}{:8.3f}".format(*at)
        share = 0.5 if s.occupancy else 1
        text += (
            f"HETATM{n + 1:5} {name:4} MOL     1    {place}{share:6.2f}  0.00{symbol:>12}{charge}\n"
        )
    return {"a.pdb": text}


@writes("CIF", "cell", refused="occupancy")
def cif(s):
    names = [f"length_{axis}" for axis in "abc"] + [
        f"angle_{a}" for a in ("alpha", "beta", "gamma")
    ]
    text = "data_a\n" + "".join(map("_cell_{} {}\n".format, names, s.atoms().cell.cellpar()))
    columns = ("label", "type_symbol", "fract_x", "fract_y", "fract_z", "occupancy")
    text += "_symmetry_space_group_name_H-M 'P 1'\nloop_\n" + "".join(
        f"_atom_site_{c}\n" for c in columns
    )
    share = f" {0.5 if s.occupancy else 1}"
    return {"a.cif": text + s.rows("{s}{n} {s} {x}" + share, s.fractions, heavy="D6 D {x}" + share)}


@writes("eOn", "cell")
def eon(s):
    parameters = "{} {} {}\n{} {} {}".format(*s.atoms().cell.cellpar())
    rows = s.rows("{x} {f} {n}", fixed="01").splitlines(keepends=True)
    text = f"a\nb\n{parameters}\n\n\n4\n1 1 3 1\n"
    text += f"12.011 15.999 1.008 {DEUTERIUM if s.isotopes else 1.008}\n"
    for n, (symbol, start, end) in enumerate(zip("COHH", (0, 1, 2, 5), (1, 2, 5, 6), strict=True)):
        text += f"{symbol}\nCoordinates of Component {n + 1}\n{''.join(rows[start:end])}"
    return {"a.con": text}


@writes("ASE trajectory or database", refused="occupancy")
def ase_file(s):
    atoms = s.atoms()
    if s.constraints:
        atoms.constraints.append(FixInternals([[None, list(s.constraints)]]))
    if s.occupancy:
        atoms.info["occupancy"] = {"0": {"C": 0.5}}
    elif s.pick(0, 1):
        return {
            s.pick("a.db", "a.json"): lambda path: connect(path).write(
                atoms, **{f"total_{k}" if k == "charge" else k: v for k, v in s.info().items()}
            )
        }
    atoms.calc = SinglePointCalculator(atoms, energy=1.0)
    s.pick(atoms.info, atoms.calc.parameters).update(s.info())
    return {"a.traj": atoms.write}
