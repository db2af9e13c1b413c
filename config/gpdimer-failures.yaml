# The 15 of the paper's systems on which GPDimer fails, from another random start: with our
# departures from the authors' program, and without them.
name: gpdimer-failures
surface: hf/3-21g
systems:
  source: sella
  names: [D040, D059, D084, D114, D130, D136, D143, D163, D166, D168, D173, D184, S129, S142, S255]
search:
  max_calls: 120  # no published GPDimer search that converged took more
  max_seconds: 120
seeds: [1]
methods:
  gpdimer:
  authors_rules: {method: gpdimer, parameters: {authors_rules: true}}
