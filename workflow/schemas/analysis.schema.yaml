$schema: https://json-schema.org/draft/2020-12/schema
description: The value of a config's `analysis` key. Changing it reruns no search.
type: object
additionalProperties: false
properties:
  reference:
    description: The baseline of the models and the pairwise figures. The default is the first.
    type: [string, "null"]
    default: null
  beside:
    description: A packed folder whose runs are shown too, or `committed` for the project's own.
    type: [string, "null"]
    default: null
  same_saddle_ev:
    description: Two saddles, or a saddle and its reference, are the same within this many eV.
    type: number
    exclusiveMinimum: 0
    default: 0.01
  colours:
    description: Method label to colour, such as "#D55E00".
    type: object
    additionalProperties: {type: string, pattern: "^#[0-9a-fA-F]{6}$"}
    default: {}
  cases:
    description: The systems that the case studies show. Each is chosen from the runs if left out.
    type: object
    additionalProperties: false
    default: {}
    properties:
      trace: {type: string}
      variance: {type: string}
      structures: {type: array, items: {type: string}, maxItems: 4}
  comparisons:
    description: Name to list of systems. The methods are also compared on each of these sets.
    type: object
    additionalProperties: {type: array, items: {type: string}}
    default: {}
  models:
    type: object
    additionalProperties: false
    default: {}
    properties:
      engine:
        description: With `auto`, the workflow takes brms under --sdm conda, and NumPyro otherwise.
        enum: [auto, numpyro, brms, none]
        default: auto
      chains: {type: integer, minimum: 1, default: 4}
      warmup: {type: integer, minimum: 20, default: 1000}
      draws:
        description: Per chain, after the warm-up.
        type: integer
        minimum: 20
        default: 3000
      seed: {type: integer, minimum: 0, maximum: 2147483647, default: 1}
      time_systems:
        description: With `all`, the time model also takes the runs on unselected systems.
        enum: [selected, all]
        default: selected
