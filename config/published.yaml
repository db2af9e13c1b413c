# The analysis of Goswami and Jónsson, doi:10.1002/cphc.202500730, from their own run tables.
# It runs no search.
name: published
systems:
  source: sella
  max_fragments: 2  # 238 of the 500
published:
  methods: [dimer, gpdimer, otgpd]  # add sella for the table of their Sella study
analysis:
  reference: dimer
  models:
    time_systems: all  # the paper fits its time model to all 500
