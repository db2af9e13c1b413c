if BENCHMARK.downloads:

    rule download:
        output:
            f"{DOWNLOADS}/{{file}}",
        log:
            f"{DOWNLOADS}/logs/{{file}}.log",
        wildcard_constraints:
            file=BENCHMARK.download_pattern,
        localrule: True
        conda:
            PYTHON_ENV
        params:
            url=lambda _, output: BENCHMARK.downloads[output[0]].url,
            sha256=lambda _, output: BENCHMARK.downloads[output[0]].sha256,
        shell:
            "python -m saddlebench.cli.job download {params.url:q} {params.sha256} {output:q}"
            " 2>&1 | tee {log:q}"


# It also writes systems/SYSTEM.xyz. Those are not outputs, which Snakemake would delete first:
# a start that has not changed keeps its date, and so its finished runs.
checkpoint select_systems:
    input:
        lambda _: list(BENCHMARK.downloads),
    output:
        f"{RESULTS}/systems.csv",
    log:
        f"{RESULTS}/logs/select_systems.log",
    localrule: True
    conda:
        PYTHON_ENV
    params:
        settings=BENCHMARK.selection_settings,
    shell:
        "python -m saddlebench.cli.job systems {params.settings:q} {output:q} 2>&1 | tee {log:q}"


rule describe_benchmark:
    input:
        f"{RESULTS}/systems.csv",
    output:
        f"{RESULTS}/benchmark.json",
    log:
        f"{RESULTS}/logs/describe_benchmark.log",
    # `saddlebench status` needs it while the searches run.
    priority: 10
    localrule: True
    conda:
        PYTHON_ENV
    params:
        settings=BENCHMARK.all_settings,
    shell:
        "python -m saddlebench.cli.job describe {params.settings:q} {output:q} 2>&1 | tee {log:q}"
