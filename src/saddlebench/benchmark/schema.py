"""The keys of a benchmark's config, with their types and defaults.

Each text describes the keys above it, and is the manual's too.
"""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    Field,
    PlainValidator,
    StrictBool,
    ValidationError,
    model_validator,
)

from saddlebench.errors import InputError, unknown_name

T = TypeVar("T")
S = TypeVar("S", bound="Section")

UNSET: Any = NotImplemented  # pydantic copies defaults, and this one keeps its identity
"""The default of a key that stays out of the stored config, so that earlier runs stay current."""
_WORDS = {"true": True, "false": False, "null": None}
_PROBLEMS = {
    "value_error": "{error}",
    "missing": "this key is required.",
    "model_type": "keys and values are needed, not {input!r}.",
    "string_type": "text is needed. YAML read {input!r}: put it in quotation marks.",
    "greater_than_equal": "{input} is less than the minimum of {ge}.",
    "too_short": "the list is empty.",
    "too_long": "the list may have {max_length} items at most.",
}
"""Our words for some of pydantic's types of error."""


def _from_text(value: object) -> Any:
    """Read the number or truth value in a text, since Snakemake's --config leaves them as text.

    YAML 1.1 does the same to `1e-3`.
    """
    if isinstance(value, Mapping):
        return {str(key): _from_text(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_from_text(item) for item in value]
    if not isinstance(value, str):
        return value
    for kind in (int, float):
        try:
            number = kind(value)
        except ValueError:
            continue
        return number if math.isfinite(number) else value
    return _WORDS.get(value.lower(), value)


def _number(value: object) -> float:
    """Keep a whole number whole: stored settings are compared as text, where 1.0 is not 1."""
    number = _from_text(value)
    is_number = isinstance(number, int | float) and not isinstance(number, bool)
    if not (is_number and abs(number) < math.inf):
        raise InputError(f"{value!r} is not a finite number.")
    return number


def _keyword(value: object) -> object:
    return _number(value) if isinstance(value, float) else _from_text(value)


def _mapping(value: object) -> Any:
    """Take a key without a value for an empty section, and YAML's numeric keys for text."""
    if isinstance(value, Mapping):
        return {str(key): item for key, item in value.items()}
    return {} if _from_text(value) is None else value


def _distinct(items: list[T]) -> list[T]:
    if len(set(items)) < len(items):
        raise InputError(f"an item of {items} occurs twice.")
    return items


Flag = Annotated[StrictBool, BeforeValidator(_from_text)]
Positive = Annotated[float, PlainValidator(_number), Field(gt=0)]
Whole = Annotated[int, BeforeValidator(_number)]
Count = Annotated[Whole, Field(ge=1)]
OrNull = Annotated[T | None, BeforeValidator(lambda v: None if _from_text(v) is None else v)]
ListOf = Annotated[list[T], BeforeValidator(lambda v: v if isinstance(v, list | tuple) else [v])]
SetOf = Annotated[ListOf[T], Field(min_length=1), AfterValidator(_distinct)]
ByName = Annotated[dict[str, T], BeforeValidator(_mapping)]
Keyword = Annotated[Any, AfterValidator(_keyword)]
Steps = Annotated[ListOf[Annotated[str, Field(min_length=1)]], Field(min_length=1)]
Strategy = Literal["auto", "graph", "neb"]


class Section(BaseModel):
    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: object) -> object:
        given = _mapping(given)
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise unknown_name("key", key, cls.model_fields)
        return given


class Systems(Section):
    source: str = "builtin"
    """A sample sheet, a folder of structure files, or a built-in source."""
    min_fragments: OrNull[Count] = None
    max_fragments: OrNull[Count] = None
    bond_orders: Literal["tblite", "xtb-python"] = UNSET
    """Fragments are counted with `tblite` or `xtb-python`, which select the same 238."""
    max_atoms: OrNull[Count] = None
    names: OrNull[Annotated[ListOf[str], Field(min_length=1)]] = None
    every: Count = 1
    """Only small ones; only these; every n-th of those left, by size. `null` lifts a limit."""


class MethodEntry(Section):
    method: str = UNSET
    parameters: ByName[Keyword] = {}
    verify: Flag = UNSET
    estimate: Flag = UNSET
    strategy: Strategy = UNSET
    aimed: Flag = UNSET
    time_factor: Positive = 1
    memory_factor: Positive = 1


class Search(Section):
    fmax: Positive = 0.01
    max_calls: Count = UNSET
    max_seconds: Positive = 14400
    max_energy_rise: Positive = UNSET
    verify: Flag = False
    estimate: Flag = UNSET
    connect: Flag = UNSET
    verify_minima: Flag = UNSET
    mapping: Literal["auto", "given", "fewest"] = UNSET
    strategy: Strategy = UNSET
    refine: Count = UNSET
    separate: Flag = UNSET
    standard_state: Literal["1atm", "1M"] = UNSET
    temperature: Positive = UNSET
    frequency_scale: Positive = UNSET
    """As on the command line, but `estimate` and `separate` are off unless `connect` is true."""


class Explore(Section):
    max_calls: Count = 1000
    """The limit of one exploration, with all its checks."""
    max_seconds: Positive = 14400
    """The limit of each of its jobs."""
    workers: Count = 1


class Mechanism(Section):
    routes: ByName[Steps] = {}
    cycles: ByName[Steps] = {}


class Resources(Section):
    max_threads: Count = 1
    retries: Whole = Field(default=2, ge=0)
    """Threads of a search, and further attempts for a killed job."""
    time_factor: Positive = 1
    memory_factor: Positive = 1
    """They multiply what a cluster is asked for."""


class Archive(Section):
    url: str = UNSET
    sha256: str = Field(default=UNSET, pattern="^[0-9a-fA-F]{64}$")


class Published(Section):
    methods: SetOf[Literal["dimer", "gpdimer", "otgpd", "sella"]] = ["dimer", "gpdimer", "otgpd"]


class Cases(Section):
    trace: str = UNSET
    variance: str = UNSET
    structures: ListOf[str] = Field(default=UNSET, max_length=4)


class ModelSettings(Section):
    engine: Literal["auto", "numpyro", "brms", "none"] = "auto"
    chains: Count = 4
    warmup: Whole = Field(default=1000, ge=20)
    draws: Whole = Field(default=3000, ge=20)
    seed: Whole = Field(default=1, ge=0, lt=2**31)
    time_systems: Literal["selected", "all"] = "selected"


class AnalysisSettings(Section):
    reference: OrNull[str] = None
    beside: OrNull[str] = None
    same_saddle_ev: Positive = 0.01
    colours: ByName[Annotated[str, Field(pattern="^#[0-9a-fA-F]{6}$")]] = {}
    cases: Cases = Cases()
    comparisons: ByName[ListOf[str]] = {}
    models: ModelSettings = ModelSettings()


class BenchmarkConfig(Section):
    name: str
    """The folder under `results/`. It is required."""
    surface: str = "hf/3-21g"
    surface_options: ByName[Keyword] = {}
    """The level of theory."""
    band_surface: str = UNSET
    """The low-level method of the guesses from two ends, which all methods share."""
    single_point: str = UNSET
    single_point_options: ByName[Keyword] = UNSET
    mechanism: Mechanism = UNSET
    """A higher level, and a mechanism's `routes` and `cycles`. Either turns `connect` on."""
    units: Literal["kcal/mol", "kJ/mol"] = UNSET
    """`kcal/mol` or `kJ/mol`, in `reactions.csv` and on a mechanism's page."""
    systems: Systems = Systems()
    methods: ByName[MethodEntry] = {}
    seeds: SetOf[Annotated[Whole, Field(ge=0, lt=2**32)]] = [0]
    """There is one search for each system, method and seed."""
    search: Search = Search()
    explore: Explore = UNSET
    """Explore each system instead."""
    resources: Resources = Resources()
    data_dir: OrNull[str] = None
    """A folder of data in place of downloads. The default is `$SADDLEBENCH_DATA`."""
    sella_archive: Archive = Archive()
    """The `url` and `sha256` of a mirror of the Sella set."""
    analysis: AnalysisSettings = AnalysisSettings()
    published: Published = UNSET
    """The report's settings, and the authors' runs that it shows."""


def checked(section: type[S], given: object, *keys: str) -> S:
    """Fill the section that lies under `keys`, or raise an InputError that names the wrong key."""
    try:
        return section.model_validate(given)
    except ValidationError as failure:
        error = failure.errors()[0]
    facts = {**error, **error.get("ctx", {})}
    problem = _PROBLEMS.get(error["type"], "{msg} ({input!r} was given).").format(**facts)
    if error["type"] == "literal_error":
        choices = re.findall("'(.+?)'", error["ctx"]["expected"])
        problem = str(unknown_name("value", str(error["input"]), choices))
    where = ".".join(map(str, (*keys, *error["loc"])))
    raise InputError(f"{where}: {problem}" if where else problem)


def as_stored(value: object, given: object) -> Any:
    """Turn sections into dicts, with the keys that were `given` first and in their order.

    Snakemake compares a rule's settings as text, so another order would run it again.
    """
    if not isinstance(value, Section | dict):
        return value
    values, written = dict(value), _mapping(given) if isinstance(given, Mapping) else {}
    keys = [key for key in written | values if values[key] is not UNSET]
    return {key: as_stored(values[key], written.get(key)) for key in keys}
