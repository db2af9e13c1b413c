if "single_point" in config:

    rule single_points:
        input:
            lambda wildcards: f"{RESULTS}/{wildcards.job}/"
            + ("run.csv" if wildcards.job.startswith("runs/") else "minimum.csv"),
        output:
            f"{RESULTS}/{{job}}/single_points.csv",
        log:
            f"{RESULTS}/{{job}}/single_points.log",
        wildcard_constraints:
            job="(runs|minima)/.+",
        retries: config["resources"]["retries"] if workflow.is_main_process else 0
        conda:
            PYTHON_ENV
        threads: config["resources"]["max_threads"]
        resources:
            mem_mb=BENCHMARK.single_point_megabytes,
            runtime=BENCHMARK.single_point_minutes,
        params:
            settings=BENCHMARK.single_point_settings,
        shell:
            "python -m saddlebench.cli.job single-points {params.settings:q} {output:q}"
            " --threads {threads} > {log:q} 2>&1"


if "mechanism" in config:

    rule mechanism:
        input:
            f"{RESULTS}/barriers.csv",
        output:
            page=f"{RESULTS}/mechanism.html",
            supplement=f"{RESULTS}/supplement.md",
            modes=directory(f"{RESULTS}/supplement"),
            figures=directory(f"{RESULTS}/profiles"),
        log:
            f"{RESULTS}/logs/mechanism.log",
        localrule: True
        conda:
            PYTHON_ENV
        shell:
            "python -m saddlebench.cli.job mechanism {output.page:q} 2>&1 | tee {log:q}"
