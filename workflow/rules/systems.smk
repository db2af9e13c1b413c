rule download_sella_set:
    output:
        str(sella_set.ARCHIVE),
    log:
        "resources/logs/download_sella_set.log",
    localrule: True
    conda:
        "../../envs/python.yaml"
    params:
        url=lambda _: config["sella_archive"]["url"],
        sha256=config["sella_archive"]["sha256"],
    shell:
        "python -m saddlebench.cli.job download {params.url:q} {params.sha256} {output:q}"
        " 2>&1 | tee {log:q}"


rule download_heptamer:
    output:
        f"{DOWNLOADS}/{heptamer.FOLDER}/{{name}}",
    log:
        f"{DOWNLOADS}/logs/download_heptamer/{{name}}.log",
    localrule: True
    conda:
        "../../envs/python.yaml"
    params:
        url=lambda wildcards: f"{heptamer.URL}/{wildcards.name}",
        sha256=lambda wildcards: heptamer.checksums()[wildcards.name],
    shell:
        "python -m saddlebench.cli.job download {params.url:q} {params.sha256} {output:q}"
        " 2>&1 | tee {log:q}"


# It also writes systems/SYSTEM.xyz. Those are not outputs, which Snakemake would delete first:
# a start that has not changed keeps its date, and so its finished runs.
checkpoint select_systems:
    input:
        BENCHMARK.downloads,
    output:
        f"{RESULTS}/systems.csv",
    log:
        f"{RESULTS}/logs/select_systems.log",
    localrule: True
    conda:
        "../../envs/python.yaml"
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
        "../../envs/python.yaml"
    params:
        settings=BENCHMARK.all_settings,
    shell:
        "python -m saddlebench.cli.job describe {params.settings:q} {output:q} 2>&1 | tee {log:q}"
