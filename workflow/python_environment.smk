# A workflow of its own, which rules/conda.smk runs first. It installs this checkout in the conda
# environment of the Python rules, and names that environment's Python.

CHECKOUT = config["checkout"]


rule python_environment:
    output:
        config["answer"],
    conda:
        "../envs/python.yaml"
    params:
        packages=[
            *("--constraint", f"{CHECKOUT}/envs/requirements-dev.txt"),
            *("--editable", f"{CHECKOUT}[geometric]"),
            "xtb; sys_platform == 'linux' and platform_machine == 'x86_64'",
        ],
    # uv is several times faster, but only pip reads a site's pip.conf.
    shell:
        'python="$CONDA_PREFIX/bin/python";'
        ' uv pip install --quiet --python "$python" {params.packages:q}'
        ' || "$python" -m pip install --quiet {params.packages:q};'
        ' printf %s "$python" > {output:q}'
