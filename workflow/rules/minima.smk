if config["methods"]:

    rule minimize:
        input:
            f"{RESULTS}/systems/{{system}}.xyz",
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
            planned_minima,
        output:
            f"{RESULTS}/minima.csv",
        log:
            f"{RESULTS}/logs/collect_minima.log",
        localrule: True
        conda:
            PYTHON_ENV
        shell:
            "python -m saddlebench.cli.job minima {output:q} 2>&1 | tee {log:q}"
