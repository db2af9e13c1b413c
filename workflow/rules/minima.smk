if config["methods"]:

    rule minimize:
        input:
            selected_start,
        output:
            f"{RESULTS}/minima/{{system}}/minimum.csv",
        log:
            f"{RESULTS}/minima/{{system}}/minimize.log",
        wildcard_constraints:
            system=NAME_PATTERN,
        retries: config["resources"]["retries"] if workflow.is_main_process else 0
        conda:
            PYTHON_ENV
        threads: BENCHMARK.threads
        resources:
            mem_mb=BENCHMARK.megabytes,
            runtime=BENCHMARK.minutes,
        params:
            settings=BENCHMARK.minimum_settings,
        shell:
            "python -m saddlebench.cli.job minimize {params.settings:q} {output:q} --threads {threads}"
            " > {log:q} 2>&1"

    rule collect_minima:
        input:
            lambda wildcards: BENCHMARK.with_single_points(planned_minima(wildcards)),
        output:
            f"{RESULTS}/minima.csv",
        log:
            f"{RESULTS}/logs/collect_minima.log",
        localrule: True
        conda:
            PYTHON_ENV
        params:
            settings=BENCHMARK.single_point_settings,
        shell:
            "python -m saddlebench.cli.job minima {params.settings:q} {output:q} 2>&1 | tee {log:q}"
