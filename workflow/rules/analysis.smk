from saddlebench.analysis.analysis_plan import FIT_SCRIPT, AnalysisPlan, code_digest

ANALYSIS = AnalysisPlan(config, RESULTS, conda=USES_CONDA)
ANALYSIS_TARGETS = [f"{RESULTS}/tables/summary.csv", f"{RESULTS}/report.html"]
# The stages read their settings from it, and each one's `params` say which of them it uses.
DESCRIPTION = ancient(f"{RESULTS}/benchmark.json")


report: "../report/workflow.rst"


rule download_published:
    output:
        f"{DOWNLOADS}/published/{{name}}.csv",
    log:
        f"{DOWNLOADS}/logs/download_published/{{name}}.log",
    localrule: True
    conda:
        PYTHON_ENV
    shell:
        "python -m saddlebench.analysis.stages download {output:q} 2>&1 | tee {log:q}"


if ANALYSIS.published_files:

    # It also writes the traces of the paper's case studies, under runs/.
    rule import_published:
        input:
            ANALYSIS.published_files,
            DESCRIPTION,
        output:
            ANALYSIS.published_runs,
        log:
            f"{RESULTS}/logs/import_published.log",
        # Before the searches, for the report of a partly finished benchmark.
        priority: 10
        localrule: True
        conda:
            PYTHON_ENV
        params:
            results=lambda _: RESULTS,
            methods=config["published"]["methods"],
        shell:
            "python -m saddlebench.analysis.stages published {params.results:q} 2>&1 | tee {log:q}"


rule consensus_saddles:
    input:
        ANALYSIS.consensus_files,
        DESCRIPTION,
    output:
        ANALYSIS.consensus,
    log:
        f"{RESULTS}/logs/consensus_saddles.log",
    priority: 10
    localrule: True
    conda:
        PYTHON_ENV
    params:
        results=lambda _: RESULTS,
    shell:
        "python -m saddlebench.analysis.stages consensus {params.results:q} 2>&1 | tee {log:q}"


rule tables:
    input:
        ANALYSIS.tables,
        DESCRIPTION,
    output:
        report(f"{RESULTS}/tables/summary.csv", "../report/summary.rst", category="Tables"),
        multiext(f"{RESULTS}/tables/", "comparisons.csv", "pairs.csv", "fragments.csv"),
    log:
        f"{RESULTS}/logs/tables.log",
    localrule: True
    conda:
        PYTHON_ENV
    params:
        code=code_digest(),
        results=lambda _: RESULTS,
        settings=ANALYSIS.settings("beside", "same_saddle_ev", "comparisons"),
    shell:
        "python -m saddlebench.analysis.stages tables {params.results:q} 2>&1 | tee {log:q}"


MODEL_CODE = code_digest("models/*.py", "models/*.R")
MODEL_SETTINGS = ANALYSIS.settings("beside", "models", "reference", "comparisons")

if ANALYSIS.uses_brms:

    rule brms_jobs:
        input:
            ANALYSIS.tables,
            DESCRIPTION,
        output:
            temp(directory(f"{RESULTS}/brms/jobs")),
        log:
            f"{RESULTS}/logs/brms_jobs.log",
        localrule: True
        conda:
            PYTHON_ENV
        params:
            code=MODEL_CODE,
            results=lambda _: RESULTS,
            settings=MODEL_SETTINGS,
        shell:
            "python -m saddlebench.analysis.stages brms_jobs {params.results:q} 2>&1 | tee {log:q}"

    rule brms:
        input:
            f"{RESULTS}/brms/jobs",
        output:
            temp(directory(f"{RESULTS}/brms/draws")),
        log:
            f"{RESULTS}/logs/brms.log",
        conda:
            R_ENV
        threads: ANALYSIS.chains
        resources:
            mem_mb=6000,
            runtime=120,
        params:
            script=FIT_SCRIPT,
        shell:
            "Rscript {params.script:q} {input:q} {output:q} {threads} > {log:q} 2>&1"


rule models:
    input:
        ANALYSIS.tables,
        DESCRIPTION,
        [f"{RESULTS}/brms/draws"] * ANALYSIS.uses_brms,
    output:
        report(
            directory(f"{RESULTS}/models"),
            "../report/model.rst",
            category="Models",
            patterns=["{name}.csv"],
        ),
    log:
        f"{RESULTS}/logs/models.log",
    conda:
        PYTHON_ENV
    resources:
        mem_mb=6000,
        runtime=120,
    params:
        code=MODEL_CODE,
        results=lambda _: RESULTS,
        settings=MODEL_SETTINGS,
        stage="brms_models" if ANALYSIS.uses_brms else "models",
    shell:
        "python -m saddlebench.analysis.stages {params.stage} {params.results:q} 2>&1 | tee {log:q}"


# A folder, since the runs decide which figures can be drawn.
rule figures:
    input:
        ANALYSIS.tables,
        DESCRIPTION,
        f"{RESULTS}/models",
    output:
        report(
            directory(f"{RESULTS}/figures"),
            "../report/figure.rst",
            category="Figures",
            patterns=["{name}.png"],
        ),
    log:
        f"{RESULTS}/logs/figures.log",
    conda:
        PYTHON_ENV
    params:
        code=code_digest("figures/*.py"),
        results=lambda _: RESULTS,
        settings=ANALYSIS.settings(
            "beside", "reference", "same_saddle_ev", "comparisons", "colours", "cases"
        ),
    shell:
        "python -m saddlebench.analysis.stages figures {params.results:q} 2>&1 | tee {log:q}"


rule paper:
    input:
        ANALYSIS.tables,
        DESCRIPTION,
        multiext(f"{RESULTS}/", "models", "figures"),
    output:
        directory(f"{RESULTS}/paper"),
    log:
        f"{RESULTS}/logs/paper.log",
    conda:
        PYTHON_ENV
    params:
        results=lambda _: RESULTS,
    shell:
        "python -m saddlebench.analysis.stages paper {params.results:q} 2>&1 | tee {log:q}"


rule report_page:
    input:
        ANALYSIS.tables,
        ANALYSIS.paper,
        multiext(f"{RESULTS}/", "benchmark.json", "models", "figures"),
    output:
        report(f"{RESULTS}/report.html", "../report/page.rst", category="Report"),
        f"{RESULTS}/tables/paper.csv",
    log:
        f"{RESULTS}/logs/report_page.log",
    localrule: True
    conda:
        PYTHON_ENV
    params:
        code=code_digest(),
        results=lambda _: RESULTS,
    shell:
        "python -m saddlebench.analysis.stages report {params.results:q} 2>&1 | tee {log:q}"
