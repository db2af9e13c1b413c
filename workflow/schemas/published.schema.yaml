$schema: https://json-schema.org/draft/2020-12/schema
description: The value of a config's `published` key, which brings in published runs.
type: object
additionalProperties: false
properties:
  methods:
    type: array
    items: {enum: [dimer, gpdimer, otgpd, sella]}
    minItems: 1
    uniqueItems: true
    default: [dimer, gpdimer, otgpd]
