# Add your site's account and partition on the command line, or in a copy of this folder:
#   --default-resources slurm_account=... slurm_partition=... mem_mb=4000 runtime=60
executor: slurm
jobs: 200
local-cores: 1
latency-wait: 60
keep-going: true
rerun-incomplete: true
show-failed-logs: true
scheduler: greedy

# For the analysis. Each search states its own needs.
default-resources:
  mem_mb: 4000
  runtime: 60

# A thread for each chain would wait for ever on a node that has fewer.
set-threads:
  brms: 1

# Ten short searches share a job, and run in it one after another.
group-components:
  short: 10
resources:
  searches: 1
set-resource-scopes:
  searches: local
