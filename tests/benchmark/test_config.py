import json

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from saddlebench.benchmark.bundle import presets
from saddlebench.benchmark.config import (
    check_config_file,
    check_methods_and_surface,
    load_config,
    method_settings,
)
from saddlebench.errors import InputError

BASE = {"name": "a", "methods": ["dimer"]}


def load(**keys):
    config = load_config({**BASE, **keys})
    check_methods_and_surface(config)
    return config


@pytest.mark.parametrize("name", presets())
def test_every_preset_is_valid_and_named_after_itself(name, monkeypatch):
    monkeypatch.setattr("saddlebench.methods.eon.Eon.missing", lambda: "")
    monkeypatch.setattr("saddlebench.engines.sevennet.SevenNetEngine.check_model", lambda *_: None)
    config = load_config(
        {"methods": "dlgp"} | yaml.safe_load(presets()[name].read_text()), [presets()[name]]
    )
    check_methods_and_surface(config)
    assert config["name"] == name


@pytest.mark.parametrize(
    ("keys", "hint"),
    [
        ({"surfce": "gfn2"}, "Did you mean 'surface'"),
        ({"search": {"f_max": 1}}, "search: Unknown key 'f_max'. Did you mean 'fmax'"),
        ({"surface": "gnf2"}, "Did you mean 'gfn2'"),
        ({"methods": ["otgdp"]}, "Did you mean 'otgpd'"),
        ({"methods": {"a": {"method": "otgpd", "parameters": {"emd_trst": False}}}}, "'emd_trust'"),
        ({"methods": {"dimer": {"paramters": {}}}}, "Did you mean 'parameters'"),
        ({"systems": {"source": "sela"}}, "Did you mean 'sella'"),
        ({"systems": {"source": "no/such.csv"}}, "no sample sheet or folder no/such.csv"),
        ({"systems": {"names": [8]}}, "quotation marks"),
        ({"systems": {"every": 0}}, "systems.every: 0 is less than"),
        ({"search": {"fmax": float("nan")}}, "search.fmax: nan"),
        ({"seeds": [1, 1]}, "seeds"),
        ({"seeds": [-1]}, "seeds.0: -1 is less than"),
        ({"search": {"max_calls": True}}, "search.max_calls: True is not a finite number"),
        ({"search": {"strategy": "nab"}}, "search.strategy: .* Did you mean 'neb'"),
        ({"analysis": {"models": {"draws": 2}}}, "analysis.models.draws: 2 is less than"),
        ({"surface_options": {"memory_mb": float("inf")}}, "surface_options.memory_mb: inf"),
        ({"name": "../up"}, "Try 'up'"),
        ({"methods": {"my dimer": {"method": "dimer"}}}, "Try 'my_dimer'"),
        ({"methods": ["dimer", "Dimer"]}, "letter case"),
        ({"methods": []}, "there are none"),
        ({"systems": "sella", "data_dir": "absent"}, "data_dir names absent"),
    ],
)
def test_a_mistake_is_named(keys, hint):
    with pytest.raises(InputError, match=hint):
        load(**keys)


def test_text_from_the_command_line_means_the_same_as_yaml():
    typed = load(
        seeds=[1, 2],
        systems={"max_atoms": 10, "max_fragments": None, "names": ["000"]},
        search={"fmax": 0.001, "verify": False},
        methods={"otgpd": {"parameters": {"emd_trust": False, "prior": "none"}}},
    )
    as_text = load(
        seeds=["1", "2"],
        systems={"max_atoms": "10", "max_fragments": "null", "names": "000"},
        search={"fmax": "1e-3", "verify": "false"},
        methods={"otgpd": {"parameters": {"emd_trust": "false", "prior": "none"}}},
    )
    assert as_text == typed


def test_the_stored_text_keeps_the_order_and_the_numbers_that_were_written():
    """Snakemake compares settings as text, so any other text would run finished jobs again."""
    search = {"strategy": "neb", "max_seconds": 600, "temperature": 300.0, "max_calls": 1e3}
    assert json.dumps(load(search=search)["search"]) == (
        '{"strategy": "neb", "max_seconds": 600, "temperature": 300.0, "max_calls": 1000, '
        '"fmax": 0.01, "verify": false}'
    )


def test_one_method_can_be_verified_without_the_others():
    config = load_config({"name": "x", "methods": {"dimer": None, "dlgp": {"verify": "true"}}})
    verified = ['"verify": true' in method_settings(config, label) for label in config["methods"]]
    assert verified == [False, True]


def test_paths_are_also_found_beside_the_config_file(project, tmp_path, monkeypatch):
    project.configure(methods={"own": {"method": "plug_ins.py:Faulty"}})
    monkeypatch.chdir(tmp_path)
    file = project.folder / "config.yaml"
    config = load_config(yaml.safe_load(file.read_text()), [file])
    assert config["systems"]["source"] == "my project/starts"
    assert json.loads(method_settings(config, "own"))["method"] == "my project/plug_ins.py:Faulty"


@pytest.mark.parametrize(
    ("content", "hint"),
    [
        (b"methods:\n  otgpd:\n  otgpd:\n", "line 3: the key 'otgpd' occurs twice"),
        (b"name: a\n\tsurface: b\n", "line 2"),
        ("name: a".encode("utf-16"), "UTF-8"),
        (b"", "keys and values"),
    ],
)
def test_a_broken_file_is_named(tmp_path, content, hint):
    (tmp_path / "config.yaml").write_bytes(content)
    with pytest.raises(InputError, match=hint):
        check_config_file(tmp_path / "config.yaml")


KEYS = st.sampled_from(
    [
        "name",
        "surface",
        "surface_options",
        "systems",
        "source",
        "names",
        "every",
        "methods",
        "method",
        "parameters",
        "seeds",
        "search",
        "fmax",
        "verify",
        "resources",
        "retries",
        "data_dir",
        "sella_archive",
        "analysis",
        "published",
        "dimer",
    ]
)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=6) | KEYS,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS, inner, max_size=2),
    max_leaves=4,
)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(KEYS, VALUES)
def test_any_config_loads_or_raises_the_input_error(key, value):
    try:
        config = load(**{key: value})
    except InputError:
        return
    assert load_config(config) == config
