"""The docs agree with the code, and the presets with the paper."""

import dataclasses
import inspect
import re

import pytest
from helpers import ROOT
from reference import arguments_of, commands, pages, sections_of

import pdal_treex
from pdal_treex import stages
from pdal_treex.canopy import model
from pdal_treex.corrections import rows
from pdal_treex.inventory.table import TREE
from pdal_treex.io import provenance
from pdal_treex.io.outputs import ledger
from pdal_treex.jobs.plots import kept
from pdal_treex.settings import FIELDS, PRESETS
from pdal_treex.survey import state

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The paper's three tables, in the order of docs/paper.md: one value for both presets, or TLS and ULS.
PAPER = {
    "terrain": {
        "cloth_resolution": 0.5,
        "cloth_rigidness": 2,
        "cloth_iterations": 500,
        "steep_slopes": False,
        "ground_threshold": 0.5,
        "voxel_size": 0.05,
        "resolution": 0.25,
        "neighbours": 400,
        "power": 1,
    },
    "stems": {
        "min_height": 1,
        "max_height": (4, 5),
        "voxel_size": 0.015,
        "eps_2d": (0.025, 0.07),
        "min_points_2d": (90, 15),
        "eps_3d": (0.1, 0.3),
        "min_points_3d": (15, 1),
        "min_cluster_points": (300, 20),
        "min_extent": 1.5,
        "min_intensity": 6000,
        "layers": (15, 4),
        "layer_start": 1,
        "layer_height": (0.225, 1.4),
        "layer_overlap": (0.025, 0.4),
        "min_diameter": 0.02,
        "max_diameter": 1,
        "bandwidth": (0.01, 0.03),
        "min_circle_score": (100, 5),
        "min_circle_points": (15, 3),
        "min_completeness": 0.3,
        "sample_layers": (6, 2),
        "max_diameter_spread": (0.04, 0.1),
        "max_centre_spread": None,
        "outline_buffer": 0.03,
        "max_outline_range": 0.3,
        "seed_height": 0.6,
        "seed_diameter_factor": 1.05,
        "min_seed_diameter": 0.05,
    },
    "crowns": {
        "min_height": 0.5,
        "voxel_size": 0.05,
        "z_scale": 2,
        "max_radius": 0.5,
        "min_point_ratio": 0.002,
        "min_tree_ratio": 0.3,
        "shrink_after": 10,
        "max_iterations": 500,
        "terrain_reach": 0.8,
    },
}


def test_the_reference_is_the_codes():
    assert [path.name for path, text in pages().items() if path.read_text("utf-8") != text] == [], "run reference.py"


def stands_alone(description):
    """It says more than a default, and leans on no other entry."""
    said = (description or "").partition("default:")[0]
    return len(said.split()) >= 4 and not re.search(r"^(the same[,.]|its |their )|that layer|as keywords", said, re.I)


@pytest.mark.parametrize(
    "description", [None, "default: all cores", "Top of that layer.", "the same, with only its wood"]
)
def test_a_description_that_leans_on_another_is_caught(description):
    assert not stands_alone(description)


def test_every_argument_and_setting_is_described():
    described = {
        (name, own.dest, *own.option_strings): own.help
        for name, command in commands().items()
        for own in arguments_of(command)
    }
    described |= {name: field.metadata["option"].meaning for name, field in FIELDS.items()}
    assert [name for name, description in described.items() if not stands_alone(description)] == []


@pytest.mark.parametrize(("module", "name"), [(own, name) for own in (pdal_treex, stages) for name in own.__all__])
def test_every_public_name_and_parameter_is_described(module, name):
    opening, meanings, returned = sections_of(thing := getattr(module, name))
    assert all(map(stands_alone, [opening, *meanings.values()]))
    if module is pdal_treex and (inspect.isfunction(thing) or dataclasses.is_dataclass(thing)):
        assert list(meanings) == list(inspect.signature(thing).parameters)
        assert inspect.isclass(thing) or stands_alone(returned)


def test_every_option_that_a_command_in_the_docs_uses_exists():
    lines = [line for page in PAGES for line in re.findall(r"^pdal-treex (\w+)(.*)", page.read_text("utf-8"), re.M)]
    assert len(lines) > 30
    for name, rest in lines:
        known = {flag for action in arguments_of(commands()[name]) for flag in action.option_strings}
        assert set(re.findall(r" (--[\w-]+)", rest)) <= known, name + rest


def test_the_papers_parameters_are_mapped_and_have_its_values():
    page = (ROOT / "docs/paper.md").read_text("utf-8")
    for group, values in PAPER.items():
        for name, value in values.items():
            assert f"`{group}.{name}`" in page
            ours = tuple(PRESETS[preset].flat()[f"{group}.{name}"] for preset in ("tls", "uls"))
            assert ours == (value if isinstance(value, tuple) else (value, value)), name


@pytest.mark.parametrize(
    ("heading", "module"),
    [
        ("A tile run", state),
        ("The list of outputs", ledger),
        ("A `plots` folder", kept),
        ("A file of corrections", rows),
        ("The record in the cloud", provenance),
        ("The model file", model),
    ],
)
def test_each_stored_format_is_given_with_its_version(heading, module):
    section = (ROOT / "docs/formats.md").read_text("utf-8").split(f"## {heading}\n")[1]
    assert re.search(r"`format_version`[ |]+(\d+)", section)[1] == str(module.FORMAT_VERSION)


def test_the_version_is_the_same_everywhere():
    assert f'\nversion = "{pdal_treex.__version__}"' in (ROOT / "pyproject.toml").read_text("utf-8")
    assert f"\nversion: {pdal_treex.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_each_column_is_defined():
    page = (ROOT / "docs/outputs.md").read_text("utf-8")
    assert [name for name in TREE.names if f"`{name}`" not in page] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_settings_and_links_that_a_page_names_exist(page):
    text = page.read_text("utf-8")
    assert set(re.findall(r"`((?:cloud|terrain|stems|crowns)\.\w+)", text)) - {"terrain.tif", "cloud.py"} <= set(FIELDS)
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", text):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
