# Other people's programs on the paper's 238 systems. Each has to be installed first.
# The committed runs had 'search={max_calls: 100}' for geomeTRIC, and 'systems={max_atoms: 10}' for eOn.
name: peers
surface: hf/3-21g
systems:
  source: sella
  max_fragments: 2
methods:
  geometric:
  eon: {time_factor: 6}
