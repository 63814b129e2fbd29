"""The sections that show the trees of one plot or stand each, and the links between them and the table of plots.

A screen shows only the section that the address names, which keeps a page of many plots short. Paper gets all.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import quote

import numpy as np

from .markup import Link, card, escaped, on_screen, section, small_print

MOST_SECTIONS = 200
# How many trees a page lists: so many for each section, within these limits for all together.
_LISTED_PER_SECTION = 100
_LISTED_LIMITS = (3000, 20_000)


@dataclass(frozen=True)
class TreeSection:
    name: str  # The plot's or the stand's.
    markup: str
    files: Sequence[Link] = ()


def row_id(kind: str, name: str) -> str:
    """The id of a row in the table of plots or of stands. `kind` is "plot" or "stand"."""
    return f"{kind}-{quote(name, safe='', errors='backslashreplace')}"


def _section_id(kind: str, name: str) -> str:
    return f"trees-of-{row_id(kind, name)}"


def row_link(kind: str, name: str, number: int) -> Link:
    """The first cell of the row of this number. It leads to the trees, or to the word on why they have no section."""
    target = _section_id(kind, name) if number < MOST_SECTIONS else "trees"
    return Link(name, f"#{target}", element_id=row_id(kind, name))


def rows_hint(kind: str) -> str:
    return on_screen(small_print(f"A {kind}'s name leads to its map and its list of trees."))


def most_listed(tree_counts: Sequence[int]) -> int:
    """Returns how many trees a section may list. What the small sections don't need goes to the large ones."""
    left = int(np.clip(_LISTED_PER_SECTION * len(tree_counts), *_LISTED_LIMITS))
    for done, count in enumerate(sorted(tree_counts)):
        even_share = left // (len(tree_counts) - done)
        if count > even_share:
            return even_share
        left -= count
    return max(tree_counts, default=0)


def sections_html(kind: str, sections: Sequence[TreeSection], part_count: int, tree_file: str) -> str:
    """Lays out the named sections under an index. There are `part_count` plots or stands, with or without a section."""
    links = [Link(each.name, f"#{_section_id(kind, each.name)}") for each in sections]
    index = f'<nav class="links index" aria-label="The {kind}s">{"".join(map(str, links))}</nav>'
    left_out = ""
    if part_count > len(sections):
        left_out = f"These are the first {len(sections):,} {kind}s of {part_count:,}. {tree_file} has the trees of all."
    choice = card(f"The trees of each {kind}", index, remark=f"Choose a {kind} for its map and its list.")
    markup = [f'<section class="on-screen">{choice}</section>', small_print(left_out)]
    for number, each in enumerate(sections):
        ways = [Link(f"Back to the {kind}s", f"#{row_id(kind, each.name)}")]
        if number > 0:
            ways.append(Link(f"Previous: {links[number - 1].text}", links[number - 1].target))
        if number + 1 < len(sections):
            ways.append(Link(f"Next: {links[number + 1].text}", links[number + 1].target))
        navigation = f'<nav class="links">{"".join(map(str, [*ways, *each.files]))}</nav>'
        heading = f"<h2>{escaped(f'{kind.capitalize()} {each.name}')}</h2>"
        content = f'<div class="card">{heading}{navigation}{each.markup}</div>'
        markup.append(f'<section class="part" id="{_section_id(kind, each.name)}">{content}</section>')
    return "\n".join(markup)


def only_section_html(markup: str) -> str:
    """Lays out the trees of a plot that has no name, and so no row to link with."""
    return section(card("The trees", markup))
