# What each part of DLGP is worth, on the 48 smallest systems outside the paper's benchmark that
# have a consensus saddle.
name: dlgp-ablation
surface: hf/3-21g
systems:
  source: sella
  names: [
    D017, D024, D026, D031, D037, D039, D060, D063, D064, D072, D073, D078, D108, D129,
    D142, D192, D216, S011, S012, S014, S015, S022, S023, S032, S035, S042, S050, S056,
    S101, S102, S103, S127, S130, S131, S140, S141, S174, S188, S203, S206, S208, S210,
    S217, S229, S233, S241, S260, S264
  ]
search:
  max_calls: 25
methods:
  dlgp:
  no_scale: {method: dlgp, parameters: {scale_prior: false}}
  no_pair_terms: {method: dlgp, parameters: {pair_terms: false}}
  no_angles: {method: dlgp, parameters: {angles: false}}
  no_probes: {method: dlgp, parameters: {probe_modes: false}}
  none_of_these:
    method: dlgp
    parameters: {scale_prior: false, pair_terms: false, angles: false, probe_modes: false}
