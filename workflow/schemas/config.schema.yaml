$schema: https://json-schema.org/draft/2020-12/schema
description: A benchmark's config. The keys `analysis` and `published` have schemas of their own.
type: object
additionalProperties: false
required: [name]
properties:
  name:
    description: The benchmark writes to results/NAME/.
    type: string
  surface:
    description: The level of theory, as for `saddlebench search --surface`.
    type: string
    default: hf/3-21g
  surface_options:
    description: Options of the engine, such as NWChem's command.
    type: object
    default: {}
  band_surface:
    description: The low-level method for the NEB between two ends. The default is each method's prior.
    type: string
  systems:
    type: object
    additionalProperties: false
    default: {}
    properties:
      source:
        description: >-
          builtin, sella, rough, rough-aside, heptamer, zimmerman, bh9, bh9-aside, rdb7, rdb7-aside,
          or a sheet or a folder.
        type: string
        default: builtin
      min_fragments: &optional_count
        type: [integer, "null"]
        minimum: 1
        default: null
      max_fragments: *optional_count
      bond_orders:
        description: The program whose Wiberg bond orders give the fragments. The default is tblite.
        enum: [tblite, xtb-python]
      max_atoms: *optional_count
      names:
        type: [array, "null"]
        items: {type: string}
        minItems: 1
        default: null
      every:
        description: Every n-th of those left, sorted by atom count and then name.
        type: integer
        minimum: 1
        default: 1
  methods:
    description: Label to method. A list of names stands for those methods with their defaults.
    type: object
    default: {}
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        method:
          description: A name, module:Class or file.py:Class. The default is the label.
          type: string
        parameters:
          type: object
          default: {}
        verify:
          description: In place of search.verify, for this method.
          type: boolean
        estimate:
          description: In place of search.estimate, for this method.
          type: boolean
        strategy:
          description: In place of search.strategy, for this method.
          enum: [auto, graph, neb]
        aimed:
          description: Give the method the direction of a start's aim_form and aim_break.
          type: boolean
        time_factor: &factor
          description: Multiplies what a cluster is asked for.
          type: number
          exclusiveMinimum: 0
          default: 1
        memory_factor: *factor
  seeds:
    type: array
    items: {type: integer, minimum: 0, maximum: 4294967295}
    minItems: 1
    uniqueItems: true
    default: [0]
  search:
    description: The same for every method.
    type: object
    additionalProperties: false
    default: {}
    properties:
      fmax:
        description: eV/Å
        type: number
        exclusiveMinimum: 0
        default: 0.01
      max_calls:
        type: integer
        minimum: 1
      max_seconds:
        type: number
        exclusiveMinimum: 0
        default: 14400
      max_energy_rise:
        description: eV above the start
        type: number
        exclusiveMinimum: 0
      verify:
        type: boolean
        default: false
      estimate:
        description: Check the index with an estimated Hessian. By default it goes with `connect`.
        type: boolean
      connect:
        description: Follow the IRC, and write barriers.csv. By default it is followed from two ends.
        type: boolean
      verify_minima:
        description: Verify and connect, and take both minima's Hessians for free-energy barriers.
        type: boolean
      mapping:
        description: Of the atoms of two ends. Keep their order, or take the fewest bond changes.
        enum: [auto, given, fewest]
      strategy:
        description: The one way to guess the saddle from two ends.
        enum: [auto, graph, neb]
      refine:
        description: How many of the best guesses are searched.
        type: integer
        minimum: 1
      separate:
        description: Also take barriers from the separated molecules. By default it goes with `connect`.
        type: boolean
      standard_state:
        description: Of their free energies.
        enum: [1atm, 1M]
      temperature:
        description: K
        type: number
        exclusiveMinimum: 0
  explore:
    description: Find the saddles around each system, in place of one search from it.
    type: object
    additionalProperties: false
    properties:
      max_calls:
        description: Of one exploration, with all its checks.
        type: integer
        minimum: 1
        default: 1000
      max_seconds:
        description: Of each of its jobs.
        type: number
        exclusiveMinimum: 0
        default: 14400
      workers:
        description: Jobs that share one exploration.
        type: integer
        minimum: 1
        default: 1
  resources:
    type: object
    additionalProperties: false
    default: {}
    properties:
      max_threads:
        type: integer
        minimum: 1
        default: 1
      retries:
        type: integer
        minimum: 0
        default: 2
      time_factor: *factor
      memory_factor: *factor
  data_dir:
    description: A folder with sella_si/ and published/, used instead of downloading.
    type: [string, "null"]
    default: null
  sella_archive:
    description: Another address for the archive of the Sella set.
    type: object
    additionalProperties: false
    default: {}
    properties:
      url: {type: string}
      sha256: {type: string, pattern: "^[0-9a-fA-F]{64}$"}
