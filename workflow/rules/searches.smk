if config["methods"]:

    rule method_settings:
        output:
            f"{RESULTS}/methods/{{method}}.json",
        log:
            f"{RESULTS}/logs/method_settings/{{method}}.log",
        wildcard_constraints:
            method=METHOD_PATTERN,
        priority: 10
        localrule: True
        conda:
            PYTHON_ENV
        params:
            settings=BENCHMARK.method_settings,
        shell:
            "printf %s {params.settings:q} > {output:q} 2> {log:q}"

    rule band:
        input:
            selected_start,
        output:
            f"{RESULTS}/bands/{{system}}.xyz",
        log:
            f"{RESULTS}/logs/band/{{system}}.log",
        wildcard_constraints:
            system=NAME_PATTERN,
        priority: BENCHMARK.priority
        conda:
            PYTHON_ENV
        resources:
            mem_mb=2000,
            runtime=120,
        params:
            settings=BENCHMARK.band_settings,
        shell:
            "python -m saddlebench.cli.job band {params.settings:q} {output:q} > {log:q} 2>&1"

    # The journal is no output, since Snakemake deletes the outputs of a job that was killed.
    rule search:
        input:
            start=selected_start,
            settings=f"{RESULTS}/methods/{{method}}.json",
            band=BENCHMARK.band,
            species=planned_species,
        output:
            f"{RESULTS}/runs/{{method}}/{{system}}/{{seed}}/run.csv",
        log:
            f"{RESULTS}/runs/{{method}}/{{system}}/{{seed}}/search.log",
        wildcard_constraints:
            method=METHOD_PATTERN,
            system=NAME_PATTERN,
            seed="[0-9]+",
        priority: BENCHMARK.priority
        # A retry inside a cluster's job would not get more memory or time.
        retries: config["resources"]["retries"] if workflow.is_main_process else 0
        group:
            BENCHMARK.group
        conda:
            PYTHON_ENV
        threads: BENCHMARK.threads
        resources:
            mem_mb=BENCHMARK.megabytes,
            runtime=BENCHMARK.minutes,
            retries_left=BENCHMARK.retries_left,
            searches=1,
        shell:
            "python -m saddlebench.cli.job search {output:q} --threads {threads}"
            " --retries-left {resources.retries_left} > {log:q} 2>&1"

    rule collect_runs:
        input:
            planned_records,
            f"{RESULTS}/benchmark.json",
        output:
            f"{RESULTS}/runs.csv",
        log:
            f"{RESULTS}/logs/collect_runs.log",
        localrule: True
        conda:
            PYTHON_ENV
        shell:
            "python -m saddlebench.cli.job collect {output:q} 2>&1 | tee {log:q}"

    rule barriers:
        input:
            f"{RESULTS}/runs.csv",
            quoted_records,
        output:
            barriers=f"{RESULTS}/barriers.csv",
            short=f"{RESULTS}/reactions.csv",
        log:
            f"{RESULTS}/logs/barriers.log",
        localrule: True
        conda:
            PYTHON_ENV
        shell:
            "python -m saddlebench.cli.job barriers {output.barriers:q} 2>&1 | tee {log:q}"
