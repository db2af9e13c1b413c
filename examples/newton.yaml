# Run from the repository's root: snakemake --cores 2 --configfile examples/newton.yaml
name: newton
surface: gfn2
systems:
  source: builtin
methods:
  dlgp:
  newton: {method: "examples/newton.py:Newton"}
  newton-short: {method: "examples/newton.py:Newton", parameters: {max_step: 0.05}}
