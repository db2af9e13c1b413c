# What `saddlebench run` and `make` use, on any machine.
keep-going: true
rerun-incomplete: true
show-failed-logs: true
# The default scheduler solves an integer program, which is slow with thousands of jobs.
scheduler: greedy
