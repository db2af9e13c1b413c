if "explore" in config:

    EXPLORATION = f"{RESULTS}/explorations/{{method}}/{{system}}/{{seed}}"

    # The workers of one exploration share its checkpoint folder, which is no output.
    rule explore:
        input:
            start=selected_start,
            settings=f"{RESULTS}/methods/{{method}}.json",
        output:
            f"{EXPLORATION}/workers/{{worker}}.txt",
        log:
            f"{EXPLORATION}/workers/{{worker}}.log",
        wildcard_constraints:
            method=METHOD_PATTERN,
            system=NAME_PATTERN,
            seed="[0-9]+",
        retries: config["resources"]["retries"] if workflow.is_main_process else 0
        conda:
            PYTHON_ENV
        threads: BENCHMARK.threads
        resources:
            mem_mb=BENCHMARK.megabytes,
            runtime=BENCHMARK.exploring_minutes,
        params:
            limits=json.dumps(config["explore"]),
        shell:
            "python -m saddlebench.cli.job explore {params.limits:q} {output:q} --threads {threads}"
            " > {log:q} 2>&1"

    rule conclude_exploration:
        input:
            [f"{EXPLORATION}/workers/{n + 1}.txt" for n in range(config["explore"]["workers"])],
        output:
            f"{EXPLORATION}/saddles.csv",
        log:
            f"{EXPLORATION}/conclusion.log",
        wildcard_constraints:
            method=METHOD_PATTERN,
            system=NAME_PATTERN,
            seed="[0-9]+",
        localrule: True
        conda:
            PYTHON_ENV
        shell:
            "python -m saddlebench.cli.job conclude {output:q} > {log:q} 2>&1"

    rule collect_saddles:
        input:
            planned_explorations,
            f"{RESULTS}/benchmark.json",
        output:
            saddles=f"{RESULTS}/saddles.csv",
            totals=f"{RESULTS}/explorations.csv",
        log:
            f"{RESULTS}/logs/collect_saddles.log",
        localrule: True
        conda:
            PYTHON_ENV
        shell:
            "python -m saddlebench.cli.job saddles {output.saddles:q} 2>&1 | tee {log:q}"
