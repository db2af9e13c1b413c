# What each part of OTGPD is worth: the whole method, and the method without one part at a time.
name: ablation
surface: gfn2
systems:
  source: sella
  max_fragments: 2
  every: 8  # 30 systems of all sizes
methods:
  otgpd:
  no_emd:  # GPDimer's distance ratio bounds the step instead, so the radius is fixed too
    method: otgpd
    parameters: {emd_trust: false}
  fixed_radius:
    method: otgpd
    parameters: {adaptive_trust: false}
  no_subset:
    method: otgpd
    parameters: {farthest_subset: false}
  no_oscillation:
    method: otgpd
    parameters: {oscillation_detection: false}
  no_barrier:
    method: otgpd
    parameters: {variance_barrier: false}
  no_projection:
    method: otgpd
    parameters: {rigid_projection: false}
search:
  verify: true
  max_seconds: 120
