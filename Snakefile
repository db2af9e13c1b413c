from snakemake.utils import min_version

min_version("9.27")


include: "workflow/rules/conda.smk"


# A file given with --configfile stands alone: it inherits nothing from the quick benchmark.
if not workflow.overwrite_configfiles:

    configfile: ROOT / "config/config.yaml"


include: "workflow/rules/common.smk"
include: "workflow/rules/systems.smk"
include: "workflow/rules/searches.smk"
include: "workflow/rules/minima.smk"
include: "workflow/rules/mechanism.smk"
include: "workflow/rules/explorations.smk"
include: "workflow/rules/analysis.smk"


rule all:
    default_target: True
    input:
        lambda _: BENCHMARK.targets(ANALYSIS_TARGETS),
