"""Which species a name or a code means, and what we know of it: its leaf type, its home and its wood density."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cache
from math import isnan, nan
from pathlib import Path

import numpy as np

from ..cloud.arrays import Array

CONIFER = "conifer"
BROADLEAF = "broadleaf"

_CONIFER_GENERA = """
    Abies Acmopyle Actinostrobus Afrocarpus Agathis Amentotaxus Araucaria Athrotaxis Austrocedrus Austrotaxus Callitris
    Callitropsis Calocedrus Cathaya Cedrus Cephalotaxus Chamaecyparis Cryptomeria Cunninghamia Cupressocyparis Cupressus
    Cuprocyparis Dacrycarpus Dacrydium Diselma Falcatifolium Fitzroya Fokienia Glyptostrobus Halocarpus Hesperocyparis
    Juniperus Keteleeria Lagarostrobos Larix Lepidothamnus Libocedrus Manoao Metasequoia Nageia Neocallitropsis
    Nothotsuga Papuacedrus Pectinopitys Phyllocladus Picea Pilgerodendron Pinus Platycladus Podocarpus Prumnopitys
    Pseudolarix Pseudotaxus Pseudotsuga Retrophyllum Sabina Saxegothaea Sciadopitys Sequoia Sequoiadendron Sundacarpus
    Taiwania Taxodium Taxus Tetraclinis Thuja Thujopsis Torreya Tsuga Widdringtonia Wollemia Xanthocyparis
""".lower().split()
_CONIFER_FAMILIES = r"(pin|cupress|tax|taxodi|cephalotax|podocarp|phylloclad|araucari|sciadopity)aceae"
_LEAF_TYPE_WORDS = {
    CONIFER: rf"\b(conifer\w*|softwoods?|needle ?lea\w+|nadel\w+|resineux|{_CONIFER_FAMILIES})\b",
    BROADLEAF: r"\b(broad ?lea\w+|hardwoods?|deciduous|laub(holz|baum|baume)|feuillus?|\w+aceae|leguminosae)\b",
}
_NO_SPECIES = {"sp", "spp", "spec", "species", "indet"}  # In place of an epithet.
_QUALIFIERS = {"x", "cf", "aff"}  # Before an epithet: a hybrid, or a doubt.
_NO_GENUS = {"species", "genus", "indeterminata", "indeterminada", "desconocida", "autres", "outra", "otra"}
_LATIN_GENUS = r"[a-z]{2,}(a|i|us|um|is|es|os|as|on|ex|ix|ax|ps|ys|ne|che)"
_LATIN_EPITHET = r"[a-z]{2,}(a|ae|e|i|o|u|s|um|on|or|er|ar|x)"
_CODE_LENGTHS = ((2, 2), (3, 3), (4, 3), (4, 4))  # Letters of the genus and of the epithet, as in PIAB or PICE.ABI.


@dataclass(frozen=True)
class Taxon:
    """A species, a genus, a leaf type, or nothing that we know."""

    name: str = ""  # The scientific name, or the leaf type.
    leaf_type: str = ""
    is_tropical: bool | None = None  # None if the name doesn't tell.
    density: float = nan  # Dry kilograms per green cubic metre.
    density_of: str = ""  # The species or genus that the density belongs to.

    @property
    def genus(self) -> str:
        return "" if self.name == self.leaf_type else self.name.split()[0]


def species_key(name: str) -> str:
    """The name's words in lower case and without accents, so that Picea_abies and PICEA ABIES are one species."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", plain))


def identify(name: str, codes: Mapping[str, str] | None = None) -> Taxon:
    """What a scientific name, a common name, a code or a leaf type means.

    `codes` leads from the `species_key` of the user's own codes to such names, and goes before ours.
    """
    key = species_key(name)
    if codes and key in codes:
        key = species_key(codes[key])
    return _identify(key)


def leaf_types_of(names: Iterable[str], codes: Mapping[str, str] | None = None) -> Array:
    """For each name "conifer", "broadleaf", or "" if it doesn't tell."""
    return np.array([identify(name, codes).leaf_type for name in names], dtype=f"U{len(BROADLEAF)}")


@cache
def _identify(key: str) -> Taxon:
    listed = _listed()
    words = [word for word in key.split() if word not in _QUALIFIERS]
    for candidate in ("".join(words), "".join(words[:2])):
        if candidate in listed:
            return listed[candidate]
    if not words:
        return Taxon()
    if words[0] in _CONIFER_GENERA or words[0] in _genera():
        return _of_genus(words)
    if "".join(words) in _short_forms():
        return _short_forms()["".join(words)]

    if words[0] == "tropical" and not re.search(_LEAF_TYPE_WORDS[CONIFER], key):
        return Taxon(BROADLEAF, BROADLEAF, is_tropical=True)
    for leaf_type, pattern in _LEAF_TYPE_WORDS.items():
        if re.search(pattern, key):
            return Taxon(leaf_type, leaf_type)
    # A common name that we don't list, such as "limber pine" or "pino negro", may still tell its genus.
    for word in (words[-1], words[0]):
        if word in listed and word not in _genera() and listed[word].name == listed[word].genus:
            return listed[word]
    return _of_genus(words) if _is_scientific(words) else Taxon()


def _of_genus(words: list[str]) -> Taxon:
    """A species that we don't list, with what we know of its genus."""
    genus = words[0]
    name = genus.capitalize()
    if len(words) > 1 and words[1].isalpha() and len(words[1]) > 2 and words[1] not in _NO_SPECIES:
        name += f" {words[1]}"
    known = _listed().get(genus, Taxon(leaf_type=_leaf_type_of(genus)))
    return replace(known, name=name)


def _leaf_type_of(genus: str) -> str:
    return CONIFER if genus in _CONIFER_GENERA else BROADLEAF


def _is_scientific(words: list[str]) -> bool:
    """Whether the words look like a genus and an epithet, and not like a misspelt conifer."""
    if len(words) < 2 or words[0] in _NO_GENUS:
        return False
    all_but_one_letter = (len(words[0]) - 1) / len(words[0])
    if get_close_matches(words[0], _CONIFER_GENERA, cutoff=all_but_one_letter):
        return False
    is_epithet = words[1] in _NO_SPECIES or re.fullmatch(_LATIN_EPITHET, words[1])
    return bool(re.fullmatch(_LATIN_GENUS, words[0]) and is_epithet)


@cache
def _listed() -> dict[str, Taxon]:
    """The shipped table, by each of a row's names as a `species_key` without spaces."""
    lines = Path(__file__).with_name("taxa.csv").read_text(encoding="utf-8").splitlines()
    listed: dict[str, Taxon] = {}
    for row in csv.DictReader(line for line in lines if not line.startswith("#")):
        name = row["name"]
        genus = name.split()[0].lower()
        is_tropical = {"yes": True, "no": False}.get(row["tropical"])
        taxon = Taxon(name, _leaf_type_of(genus), is_tropical, float(row["density_kg_m3"] or nan), name)
        if isnan(taxon.density):
            of_genus = listed.get(genus, Taxon())  # A genus stands before its species.
            taxon = replace(taxon, density=of_genus.density, density_of=of_genus.density_of)
        for each_name in filter(None, [name, *row["other_names"].split(";")]):
            listed[species_key(each_name).replace(" ", "")] = taxon
    return listed


@cache
def _genera() -> set[str]:
    return {taxon.genus.lower() for taxon in _listed().values()}


@cache
def _short_forms() -> dict[str, Taxon]:
    """Codes made of a name's first letters, and names like "P. abies". Each means what all its species share."""
    meanings = defaultdict(list)
    for taxon in _listed().values():
        genus, _, epithet = taxon.name.lower().partition(" ")
        if not epithet:
            continue
        meanings[genus[0] + epithet].append(taxon)
        for of_genus, of_epithet in _CODE_LENGTHS:
            meanings[genus[:of_genus] + epithet[:of_epithet]].append(taxon)
            for unnamed in ("sp", "spp"):
                meanings[genus[:of_genus] + unnamed].append(_of_genus([genus]))
    return {code: _common_to(taxa) for code, taxa in meanings.items()}


def _common_to(taxa: list[Taxon]) -> Taxon:
    """The species, or else the genus, or else the leaf type that all of them are."""
    first = taxa[0]
    if all(taxon.name == first.name for taxon in taxa):
        return first
    if all(taxon.genus == first.genus for taxon in taxa):
        return _of_genus([first.genus.lower()])
    if all(taxon.leaf_type == first.leaf_type for taxon in taxa):
        return Taxon(first.leaf_type, first.leaf_type)
    return Taxon()
