# conda env create -n saddlebench -f envs/python.yaml, then pip install --no-deps . inside it.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python =3.11
  - nwchem =7.2
  - pip
  - pip:
      - ase==3.30.0
      - dftd3==1.7.0
      - dftd4==3.7.0
      - jax==0.10.2
      - jaxlib==0.10.2
      - jinja2==3.1.6
      - jsonschema==4.26.0
      - matplotlib==3.11.2
      - numba==0.68.1
      - numpy==2.4.6
      - numpyro==0.22.0
      - pandas==3.1.2
      - platformdirs==4.16.0
      - pyscf==2.15.0
      - pyyaml==6.0.5
      - scipy==1.17.1
      - sella==2.6.0
      - snakemake==9.27.2
      - snakemake-executor-plugin-slurm==2.8.0
      - tblite==0.8.0
      - threadpoolctl==3.8.0
